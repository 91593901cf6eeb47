// Nodes, busy slots and the queue.

import { pager } from "./controls.js";
import { card, empty, facts, html, setNotice, show } from "./dom.js";
import { count, counted, number } from "./format.js";

export function clusterCard() {
  const reason = html("p", { class: "notice warn", role: "status", hidden: true });
  const totals = html("div", {}, empty("Loading…"));
  const list = html("ul", { class: "nodes" });
  const pages = pager("Pages of nodes", 12, (nodes) => show(list, nodes.map(nodeItem)));
  let last;

  function update(cluster) {
    const now = JSON.stringify(cluster);
    if (now === last) return;
    last = now;
    setNotice(reason, cluster.ready ? null : `Not ready: ${cluster.reason}`);
    const figures = {
      "Busy slots": `${count(cluster.busy)} of ${count(cluster.slots)}`,
      Nodes: count(cluster.nodes.length),
      "Open jobs": count(cluster.queue.jobs),
      "Runs waiting": count(cluster.queue.evaluations),
    };
    show(totals, facts(figures));
    pages.setItems(cluster.nodes, { keepPlace: true });
  }

  return { element: card("Cluster", null, reason, totals, list, pages.element), update };
}

function nodeItem({ name, resources, slots, busy }) {
  const { CPU: cpus = 0, GPU: gpus, memory } = resources;
  const hardware = [
    counted(cpus, "CPU"),
    gpus && counted(gpus, "GPU"),
    memory && `${number(memory / 2 ** 30, 3)} GiB`,
  ];
  return html(
    "li",
    {},
    html("strong", {}, name),
    html("progress", { value: busy, max: Math.max(slots, cpus, 1), "aria-label": `Busy slots on ${name}` }),
    html("span", { class: "note" }, [`${count(busy)} busy`, ...hardware].filter(Boolean).join(" · ")),
  );
}
