// An install's jobs and schedules.
import { filled, recall, remember } from "./address.js";
import { command, read } from "./api.js";
import { badge, field, h, problem, table, time } from "./dom.js";
import { polling } from "./widgets.js";

const POLL_MS = 2000;
const STATES = ["waiting", "running", "failed"];

/** @type {(install: object, namespace: string, picker: HTMLElement, signal: AbortSignal) => Promise<HTMLElement[]>} */
export async function jobsTab(install, _namespace, _picker, signal) {
  const base = `/installs/${install.installId}/jobs`;
  const [tables, notice] = [h("div"), h("div")];
  const options = STATES.map((it) => h("option", {}, it));
  const state = h("select", { name: "state", onchange: () => (remember(filled(state)), load().catch(fail)) }, h("option", { value: "" }, "Every job"), options);
  const fail = (error) => notice.replaceChildren(problem(error));
  let [loads, drawn] = [0, ""];

  async function act(name, action) {
    notice.replaceChildren();
    await command(`${base}/${encodeURIComponent(name)}/${action}`).then(load).catch(fail);
  }
  const button = (text, onclick) => h("button", { type: "button", onclick }, text);
  const jobCells = ({ jobId, ...job }) => [
    h("code", { class: "quiet" }, jobId),
    job.queue,
    badge(job.state, job.state === "failed"),
    job.attempts,
    time(job.dueAt),
    job.lastError ?? "–",
    h("div", { class: "actions" },
      job.state !== "running" && button("Retry", () => act(jobId, "retry")),
      button("Cancel", () => confirm("Cancel this job?") && act(jobId, "cancel"))),
  ];
  const scheduleCells = ({ name, ...it }) =>
    [name, h("code", {}, it.cron), it.timeZone, it.queue, time(it.nextAt), button("Run now", () => act(name, "run"))];

  async function load() {
    const mine = ++loads;
    const found = await read(base + (state.value && `?state=${state.value}`));
    // Drawing the same again would take the focus from its button.
    if (mine !== loads || drawn === JSON.stringify(found)) return;
    drawn = JSON.stringify(found);
    tables.replaceChildren(
      h("p", { hidden: !found[0].nextCursor }, h("small", {}, "These are the oldest 100.")),
      table(["Job", "Queue", "State", "Attempts", "Due", "Last error", "Actions"], found[0].items.map(jobCells), "No jobs."),
      table(["Schedule", "Cron", "Zone", "Queue", "Next", "Actions"], found[1].items.map(scheduleCells), "No schedules."));
  }

  recall(state);
  await load();
  return [h("div", { class: "bar" }, field("Show", state), polling(signal, POLL_MS, load)), notice, tables];
}
