// One view for each data form. Each takes a preview and returns an element.

import graph from "./graph.js";
import image from "./image.js";
import signal from "./signal.js";
import speech from "./speech.js";
import table from "./table.js";
import text from "./text.js";

const VIEWS = { graph, image, signal, speech, table, text };

export function view(preview) {
  const node = VIEWS[preview.view](preview);
  node.classList.add("view", `view-${preview.view}`);
  return node;
}
