// A screen is a function from the state to a tree of h(). render() changes the page to match it.
// Strings only ever become text nodes or attribute values, so no name from ROS can become markup.

const SVG = "http://www.w3.org/2000/svg";
const described = new WeakMap(); // What each element was last made to match.

/** "tag.class.class", optional attributes, and children: trees, texts, or elements that are kept. */
export function h(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  const hasProps = rest[0]?.constructor === Object;
  const props = hasProps ? rest.shift() : {};
  const children = rest.flat(Infinity).map((child) => (child || child === 0 ? child : ""));
  const all = [...classes, props.class].filter(Boolean).join(" ");
  return new Tree(tag, { ...props, class: all || null }, children);
}

class Tree {
  constructor(tag, props, children) {
    Object.assign(this, { tag, props, children });
  }
}

export function render(parent, children) {
  children.forEach((child, index) => {
    const present = parent.childNodes[index];
    const node = match(present, child, parent);
    if (!present) parent.append(node);
    else if (node !== present) present.replaceWith(node);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function match(present, child, parent) {
  if (child instanceof Node) return child;
  if (!(child instanceof Tree)) {
    if (present?.nodeType !== Node.TEXT_NODE) return document.createTextNode(child);
    if (present.data !== String(child)) present.data = child;
    return present;
  }
  const before = present && described.get(present);
  const isSame = before?.tag === child.tag && before.props.key === child.props.key;
  const isSvg = child.tag === "svg" || parent.namespaceURI === SVG;
  const element = isSame ? present
    : isSvg ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag);
  render(element, child.children); // First, since a select's value needs its options.
  update(element, isSame ? before.props : {}, child.props);
  described.set(element, child);
  return element;
}

function update(element, before, props) {
  for (const name of Object.keys({ ...before, ...props })) {
    const value = props[name];
    if (name === "value" || name === "checked") {
      const isInUse = element === document.activeElement && value === before[name];
      if (!isInUse && element[name] !== value) element[name] = value ?? "";
    } else if (name.startsWith("on")) {
      element[name] = value;
    } else if (name === "style") {
      Object.assign(element.style, value);
    } else if (value !== before[name] && name !== "key") {
      if (value === false || value == null) element.removeAttribute(name);
      else element.setAttribute(name, value === true ? "" : value);
    }
  }
}
