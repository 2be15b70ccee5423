// Brings the page up to date in place. A node that stays keeps its focus, its selection and any click on it.

const HANDLERS = ["onpointermove", "onpointerdown", "onpointerleave"];

// Rows must not change places between the two halves of a click.
let isPressed = false;
addEventListener("pointerdown", () => (isPressed = true), true);
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => setTimeout(() => (isPressed = false)), true);

// Make the children of `parent` like the `wanted` nodes. One with a `data-key` is matched by that, and others by their order.
export function patch(parent, wanted) {
  const present = [...parent.childNodes];
  const spare = Map.groupBy(present, keyOf);
  const nodes = wanted.map((node) => update(spare.get(keyOf(node))?.shift(), node));
  for (const unused of [...spare.values()].flat()) unused.remove();
  if (isPressed && nodes.every((node) => node.parentNode === parent)) return;
  let next = parent.firstChild;
  for (const node of nodes) {
    // Moving a node would take its focus and selection, so those before it move instead.
    if (node.parentNode === parent && isInUse(node)) {
      while (next !== node) {
        next = next.nextSibling;
        next.previousSibling.remove();
      }
    }
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

const keyOf = (node) => node.dataset?.key ?? node.nodeName;
const isInUse = (node) => node.contains(document.activeElement) || node.contains(getSelection().anchorNode);

function update(old, node) {
  if (!old) return node;
  if (old.nodeType === Node.TEXT_NODE) updateText(old, node.data);
  else {
    updateAttributes(old, node);
    patch(old, [...node.childNodes]);
  }
  return old;
}

// Only the end that differs is replaced, so that a selection before it stays.
function updateText(old, text) {
  if (old.data === text) return;
  let same = 0;
  while (old.data[same] === text[same]) same++;
  old.replaceData(same, old.length - same, text.slice(same));
}

function updateAttributes(old, node) {
  for (const name of new Set([...old.getAttributeNames(), ...node.getAttributeNames()])) {
    const value = node.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue; // what the reader has unfolded stays so
    if (value === null) old.removeAttribute(name);
    else if (name === "style") old.style.cssText = node.style.cssText; // the content security policy forbids the attribute
    else old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = node[name];
}
