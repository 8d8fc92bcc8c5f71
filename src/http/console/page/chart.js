// What a tenant has used in each hour of the last day.

import { h } from "./dom.js";

export const MEASURES = [["invocations", "Invocations"], ["cpuMs", "CPU (ms)"], ["storageCalls", "Storage calls"]];

/** @type {(hours: [string, Record<string, number>][]) => HTMLElement} */
export function charts(hours) {
  const clock = (at) => `${hours.at(at)[0].slice(11, 16)} UTC`;
  const chart = ([name, label]) => {
    const counts = hours.map(([, used]) => used[name]);
    const [most, sum] = [Math.max(...counts), counts.reduce((all, count) => all + count)];
    const bars = counts.map((count, at) => {
      const height = count ? Math.max(2, (60 * count) / most) : 0.5;
      return h("rect", { x: at * 10, y: 60 - height, width: 8, height, class: !count && "idle" }, h("title", {}, `${clock(at)}: ${count.toLocaleString("en")}`));
    });
    return h("figure", {},
      h("figcaption", {}, h("span", {}, `${label} `, h("strong", {}, sum.toLocaleString("en"))), h("small", {}, `peak ${most.toLocaleString("en")} an hour`)),
      h("svg", { viewBox: `0 0 ${counts.length * 10 - 2} 60`, preserveAspectRatio: "none", role: "img", "aria-label": `${label} in each hour` }, bars),
      h("div", {}, h("small", {}, clock(0)), h("small", {}, "this hour")));
  };
  return h("section", { class: "charts", "aria-label": "The last day" }, MEASURES.map(chart));
}
