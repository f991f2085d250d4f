// Building the page. A string only ever becomes a text node, so nothing from the broker can become markup.

// `selector` is a tag and its classes, as in "p.quiet". The content may begin with an object of attributes.
// Arrays are flattened and what is falsy is left out, so `condition && element` can be a child.
function element(namespace, selector, content) {
  const [tag, ...classes] = selector.split(".");
  const made = document.createElementNS(namespace, tag);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  if (classes.length) made.classList.add(...classes);
  made.append(...content.flat(Infinity).filter(Boolean));
  return made;
}

export const html = (selector, ...content) => element("http://www.w3.org/1999/xhtml", selector, content);
export const svg = (selector, ...content) => element("http://www.w3.org/2000/svg", selector, content);

// Make `shown` the same as `wanted`, touching only what differs, so that focus and selected text survive an update.
export function patch(shown, wanted) {
  if (shown.nodeName !== wanted.nodeName) return shown.replaceWith(wanted);
  if (shown.nodeType === Node.TEXT_NODE) {
    if (shown.data !== wanted.data) shown.data = wanted.data;
    return;
  }
  for (const name of shown.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  const before = [...shown.childNodes];
  const after = [...wanted.childNodes];
  after.forEach((child, k) => (before[k] ? patch(before[k], child) : shown.append(child)));
  for (const child of before.slice(after.length)) child.remove();
}
