// The report's data, and helpers for text. These scripts are joined into one module.

const report = JSON.parse(document.getElementById("report-data").textContent);
const packed = await inflate(document.getElementById("report-arrays").textContent);
const unpacked = new Map();

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** An array that `arrays.py` packed: three planes, each with one byte of every float. */
function array([start, length]) {
  const key = `${start} ${length}`;
  if (!unpacked.has(key)) {
    const bits = new Uint32Array(length);
    for (let index = 0, at = 3 * start; index < length; index++, at++) {
      bits[index] =
        (packed[at] << 8) | (packed[at + length] << 16) | (packed[at + 2 * length] << 24);
    }
    unpacked.set(key, new Float32Array(bits.buffer));
  }
  return unpacked.get(key);
}

/** Strings among the children become text nodes, never markup. */
function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function picker(label, options, onPick) {
  const select = element("select", {}, ...options.map((option) => new Option(option)));
  select.setAttribute("aria-label", label);
  select.addEventListener("change", () => onPick(select.selectedIndex));
  return select;
}

const fourDigits = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4 });

/** A value that is only rounding beside `size` reads as zero. */
function figure(value, size = 0) {
  return Math.abs(value) <= 1e-6 * size ? "0" : fourDigits.format(value);
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

// What the reader has chosen for the whole page. Each listener hears the name of what changed.
const state = { range: [0, report.clock.slots], slot: null, policy: null };
const listeners = [];

function choose(name, value) {
  state[name] = value;
  listeners.forEach((listener) => listener(name));
}
