// An install's jobs and schedules.
import { command, read } from "./api.js";
import { badge, field, h, problem, table, time } from "./dom.js";

const POLL_MS = 2000;
const STATES = ["waiting", "running", "failed"];

/** @type {(install: object, namespace: string, picker: HTMLElement, signal: AbortSignal) => Promise<HTMLElement[]>} */
export async function jobsTab(install, _namespace, _picker, signal) {
  const base = `/installs/${install.installId}/jobs`;
  const [jobs, schedules, notice, trouble] = [h("div"), h("div", { class: "bar" }), h("div"), h("div")];
  const options = STATES.map((it) => h("option", {}, it));
  const state = h("select", { name: "state", onchange: () => load() }, h("option", { value: "" }, "Every job"), options);
  let [loads, drawn] = [0, ""];

  async function act(name, action) {
    notice.replaceChildren();
    await command(`${base}/${encodeURIComponent(name)}/${action}`).catch((error) => notice.replaceChildren(problem(error)));
    await load();
  }
  const button = (text, onclick) => h("button", { type: "button", onclick }, text);
  const jobCells = ({ jobId, ...job }) => [
    h("code", { class: "quiet" }, jobId),
    job.queue,
    badge(job.state, job.state === "failed"),
    job.attempts,
    time(job.dueAt),
    job.lastError ?? "–",
    h("div", { class: "bar" },
      job.state !== "running" && button("Retry", () => act(jobId, "retry")),
      button("Cancel", () => confirm("Cancel this job?") && act(jobId, "cancel"))),
  ];
  const scheduleCells = ({ name, ...it }) =>
    [name, h("code", {}, it.cron), it.timeZone, it.queue, time(it.nextAt), button("Run now", () => act(name, "run"))];

  async function load() {
    const mine = ++loads;
    try {
      const found = await read(base + (state.value && `?state=${state.value}`));
      if (mine !== loads) return;
      trouble.replaceChildren();
      // Drawing the same again would take the focus from its button.
      if (drawn === JSON.stringify(found)) return;
      drawn = JSON.stringify(found);
      const more = found[0].nextCursor ? [h("p", {}, h("small", {}, "These are the oldest 100."))] : [];
      const headings = ["Job", "Queue", "State", "Attempts", "Due", "Last error", "Actions"];
      jobs.replaceChildren(table(headings, found[0].items.map(jobCells), "No jobs."), ...more);
      schedules.replaceChildren(
        table(["Schedule", "Cron", "Zone", "Queue", "Next", "Actions"], found[1].items.map(scheduleCells), "No schedules."));
    } catch (error) {
      if (mine === loads) trouble.replaceChildren(problem(error));
    }
  }

  async function poll() {
    if (signal.aborted) return;
    await load();
    setTimeout(poll, POLL_MS);
  }
  await poll();
  return [h("div", { class: "bar" }, field("Show", state)), notice, trouble, jobs, schedules];
}
