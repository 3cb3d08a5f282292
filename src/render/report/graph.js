// Draws a control-flow graph in layers. Of a large one it draws the blocks nearest to the selection.

const MOST_BLOCKS = 48;
const MOST_OF_A_PART = 4;
const MOST_EDGES = 160;
const BOX = { width: 76, height: 34, gapX: 26, gapY: 22, margin: 14 };

// The blocks around `centre` and around the start of each part of `fork`, in the order of the layout.
function neighbourhood(blocks, centre, fork) {
  if (blocks.length <= MOST_BLOCKS) return blocks.map((_, at) => at);
  const chosen = new Set([centre, ...Object.keys(ROLES).flatMap((role) => fork?.[role].slice(0, MOST_OF_A_PART) ?? [])]);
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
  if (path.length === 1) return `M${first.x + BOX.width / 2},${first.y + 23} c20,8 20,-20 0,-12`;
  const x = (node) => node.x + (isBack && node.width ? 22 : 0);
  let text = `M${x(first)},${first.y + BOX.height}`;
  path.slice(1).forEach((node, at) => {
    const middle = node.y - BOX.gapY / 2;
    text += ` C${x(path[at])},${middle} ${x(node)},${middle} ${x(node)},${node.y}`;
    if (!node.width) text += ` v${BOX.height}`;
  });
  return text;
}

// What a block is, and how many checks it has. In the input, also how many of those stay.
function describeBlock(block, role) {
  const kept = block.checks.filter((it) => it.fate === "kept").length;
  const checks = counted(block.checks.length, "check");
  const count = !block.checks.length ? "no checks" : view.side === "before" ? `${kept} of ${checks} kept` : checks;
  return `${block.name}${role ? `, ${ROLES[role]}` : ""}: ${count}`;
}

// A block with its role, above all that in `fork`, and a strip that shows the fates of its checks.
function drawBlock(block, node, isSelected, fork, choose) {
  const part = block.parts.find((it) => it.fork === fork) ?? block.parts[0];
  let used = 0;
  const strip = [...Map.groupBy(block.checks, (it) => it.fate)].map(([fate, checks]) => {
    const width = ((BOX.width - 8) * checks.length) / block.checks.length;
    used += width;
    return svg("rect", { class: `share ${fate}`, x: 4 + used - width, y: BOX.height - 6, width, height: 3 });
  });
  const classes = [block.cold && "cold", isSelected && "selected", part && `in-${part.role}`, part && part.fork === fork && "linked"];
  const attributes = {
    class: `node ${classes.filter(Boolean).join(" ")}`,
    transform: `translate(${node.x - BOX.width / 2},${node.y})`,
    role: "button",
    tabindex: 0,
    click: () => choose(node.at, part?.role),
    keydown: (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      choose(node.at, part?.role);
    },
  };
  return svg(
    "g",
    attributes,
    svg("title", {}, describeBlock(block, part?.role)),
    svg("rect", { width: BOX.width, height: BOX.height, rx: 4 }),
    svg("text", { class: "name", x: BOX.width / 2, y: part ? 13 : 20 }, block.name),
    part && svg("text", { class: "role", x: BOX.width / 2, y: 24 }, ROLES[part.role]),
    strip,
  );
}

function drawGraph(blocks, centre, fork, choose) {
  const pane = byId("graph");
  if (!blocks.length) return pane.replaceChildren();
  const graph = layer(blocks, neighbourhood(blocks, centre, fork));
  const size = place(graph);
  const arrow = { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto-start-reverse" };
  const drawEdge = (edge) => {
    const end = edge.isBack && edge.path.length > 1 ? "marker-start" : "marker-end";
    return svg("path", { class: edge.isBack ? "edge back" : "edge", d: edgePath(edge), [end]: "url(#arrow)" });
  };
  pane.replaceChildren(
    svg(
      "svg",
      { ...size, role: "group", "aria-label": "The control-flow graph" },
      svg("marker", arrow, svg("path", { d: "M0,0 L8,4 L0,8 z" })),
      graph.edges.map(drawEdge),
      graph.nodes.map((node) => drawBlock(blocks[node.at], node, node.at === centre, fork, choose)),
    ),
  );
  const selected = graph.nodes.find((node) => node.at === centre);
  pane.scrollTo(selected.x - pane.clientWidth / 2, selected.y - pane.clientHeight / 2);
  const isPart = graph.nodes.length < blocks.length;
  byId("graph-note").textContent = `${isPart ? `${graph.nodes.length} of ` : ""}${counted(blocks.length, "block")}`;
}

