// Draws a control-flow graph in layers. Of a large one it draws the blocks nearest to the selection.

const MOST_BLOCKS = 48;
const MOST_EDGES = 160;
const BOX = { width: 76, height: 26, gapX: 14, gapY: 26, margin: 14 };

// The blocks around `centre`, in the order of the layout.
function neighbourhood(blocks, centre) {
  if (blocks.length <= MOST_BLOCKS) return blocks.map((_, at) => at);
  const chosen = new Set([centre]);
  for (const at of chosen) {
    // A block with very many edges would crowd out all others.
    for (const other of [...blocks[at].next.slice(0, 5), ...blocks[at].previous.slice(0, 3)]) {
      if (chosen.size < MOST_BLOCKS / 2) chosen.add(other);
    }
  }
  return [...chosen].sort((a, b) => a - b);
}

// The edges among `chosen`. Each block goes one layer below all that lead to it, loops aside.
function layer(blocks, chosen) {
  const nodes = new Map(chosen.map((at) => [at, { at, layer: 0, width: BOX.width, links: [] }]));
  const [edges, finished] = [[], []];
  const visit = (node) => {
    node.state = "open";
    for (const to of blocks[node.at].next.map((at) => nodes.get(at)).filter(Boolean)) {
      edges.push({ from: node, to, isBack: to.state === "open" });
      if (!to.state) visit(to);
    }
    node.state = "done";
    finished.push(node);
  };
  nodes.forEach((node) => node.state || visit(node));
  for (const node of finished.reverse()) {
    for (const { to } of edges.filter((it) => it.from === node && !it.isBack)) {
      to.layer = Math.max(to.layer, node.layer + 1);
    }
  }
  return { nodes: [...nodes.values()], edges: edges.slice(0, MOST_EDGES) };
}

// Gives each node its place, and each edge a waypoint in every layer that it passes.
function place({ nodes, edges }) {
  const layers = [];
  const add = (node) => (layers[node.layer] ??= []).push(node);
  nodes.forEach(add);
  for (const edge of edges) {
    const [upper, lower] = edge.isBack ? [edge.to, edge.from] : [edge.from, edge.to];
    edge.path = [upper];
    for (let at = upper.layer + 1; at <= lower.layer; at++) {
      const next = at === lower.layer ? lower : { layer: at, width: 0, links: [] };
      if (next !== lower) add(next);
      next.links.push(edge.path.at(-1));
      edge.path.at(-1).links.push(next);
      edge.path.push(next);
    }
  }
  // Each node moves towards its neighbours, sweeping down and up in turn.
  for (let sweep = 0; sweep < 7; sweep++) {
    for (const row of sweep % 2 ? layers.toReversed() : layers) {
      for (const node of row) {
        const pulls = node.links.filter((it) => (sweep % 2 ? it.layer > node.layer : it.layer < node.layer));
        node.wish = pulls.length ? pulls.reduce((sum, it) => sum + it.x, 0) / pulls.length : (node.x ?? 0);
      }
      row.sort((a, b) => a.wish - b.wish);
      let free = -Infinity;
      for (const node of row) {
        node.x = Math.max(node.wish, free + node.width / 2);
        free = node.x + node.width / 2 + BOX.gapX;
      }
      const drift = row.reduce((sum, it) => sum + it.x - it.wish, 0) / row.length;
      row.forEach((node) => (node.x -= drift));
    }
  }
  const all = layers.flat();
  const left = Math.min(...all.map((it) => it.x - it.width / 2)) - BOX.margin;
  for (const node of all) {
    node.x -= left;
    node.y = BOX.margin + node.layer * (BOX.height + BOX.gapY);
  }
  return {
    width: Math.max(...all.map((it) => it.x + it.width / 2)) + 2 * BOX.margin,
    height: layers.length * (BOX.height + BOX.gapY),
  };
}

function edgePath({ path, isBack }) {
  const [first] = path;
  if (path.length === 1) return `M${first.x + BOX.width / 2},${first.y + 19} c20,8 20,-20 0,-12`;
  const x = (node) => node.x + (isBack && node.width ? 22 : 0);
  let text = `M${x(first)},${first.y + BOX.height}`;
  path.slice(1).forEach((node, at) => {
    const middle = node.y - BOX.gapY / 2;
    text += ` C${x(path[at])},${middle} ${x(node)},${middle} ${x(node)},${node.y}`;
    if (!node.width) text += ` v${BOX.height}`;
  });
  return text;
}

// A block with a strip that shows the fates of its checks.
function drawBlock(block, node, isSelected, choose) {
  let used = 0;
  const strip = [...Map.groupBy(block.checks, (it) => it.fate)].map(([fate, checks]) => {
    const width = ((BOX.width - 8) * checks.length) / block.checks.length;
    used += width;
    return svg("rect", { class: `share ${fate}`, x: 4 + used - width, y: BOX.height - 7, width, height: 4 });
  });
  const attributes = {
    class: `node${block.cold ? " cold" : ""}${isSelected ? " selected" : ""}`,
    transform: `translate(${node.x - BOX.width / 2},${node.y})`,
    click: () => choose(block),
  };
  const kept = block.checks.filter((it) => it.fate === "kept").length;
  return svg(
    "g",
    attributes,
    svg("title", {}, `${block.name}: ${kept} of ${counted(block.checks.length, "check")} kept`),
    svg("rect", { width: BOX.width, height: BOX.height, rx: 4 }),
    svg("text", { x: BOX.width / 2, y: strip.length ? 14 : 17 }, block.name),
    strip,
  );
}

function drawGraph(blocks, centre, choose) {
  const pane = byId("graph");
  if (!blocks.length) return pane.replaceChildren();
  const graph = layer(blocks, neighbourhood(blocks, centre));
  const size = place(graph);
  const arrow = { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto-start-reverse" };
  const drawEdge = (edge) => {
    const end = edge.isBack && edge.path.length > 1 ? "marker-start" : "marker-end";
    return svg("path", { class: edge.isBack ? "edge back" : "edge", d: edgePath(edge), [end]: "url(#arrow)" });
  };
  pane.replaceChildren(
    svg(
      "svg",
      { ...size, role: "img", "aria-label": "The control-flow graph" },
      svg("marker", arrow, svg("path", { d: "M0,0 L8,4 L0,8 z" })),
      graph.edges.map(drawEdge),
      graph.nodes.map((node) => drawBlock(blocks[node.at], node, node.at === centre, choose)),
    ),
  );
  const selected = graph.nodes.find((node) => node.at === centre);
  pane.scrollTo(selected.x - pane.clientWidth / 2, selected.y - pane.clientHeight / 2);
  const isPart = graph.nodes.length < blocks.length;
  byId("graph-note").textContent = `${isPart ? `${graph.nodes.length} of ` : ""}${counted(blocks.length, "block")}`;
}

