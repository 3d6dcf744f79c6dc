// How a mouse, fingers and keys work a chart. `view` is the ChartView of chart.js.

const LEAST_DRAG = 6; // Pixels.

export const KEY_HELP = "Left and Right read the values (faster with Shift), + and - zoom, N and P go from event to event, forward and back, 0 shows all";

export function listenToKeys(node, view) {
  const actions = {
    ArrowLeft: (event) => view.stepCursor(event.shiftKey ? -20 : -1),
    ArrowRight: (event) => view.stepCursor(event.shiftKey ? 20 : 1),
    Home: () => view.stepCursor(-Infinity),
    End: () => view.stepCursor(Infinity),
    "+": () => view.zoom(0.5), "=": () => view.zoom(0.5), "-": () => view.zoom(2),
    n: () => view.goToChange(1), p: () => view.goToChange(-1),
    0: () => view.showAll(), Escape: () => view.showAll(),
  };
  node.addEventListener("keydown", (event) => {
    const action = actions[event.key] ?? actions[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event);
  });
}

/** A mouse reads by hovering and zooms by dragging. One finger reads, and two zoom and pan. */
export function listenToPointers(node, view) {
  const pressed = new Map(); // Where each pointer went down, as a place on the axis, and is now.
  const xOf = (event) => event.clientX - node.getBoundingClientRect().left;

  node.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    node.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, { at: view.frame.at(xOf(event)), first: xOf(event), x: xOf(event) });
    view.pointAt(xOf(event));
  });
  node.addEventListener("pointermove", (event) => {
    const own = pressed.get(event.pointerId);
    if (own) own.x = xOf(event);
    if (pressed.size === 2) view.pin(...pressed.values());
    else if (own && event.pointerType === "mouse") view.select(own.first, own.x);
    else view.pointAt(xOf(event));
  });
  node.addEventListener("pointerup", (event) => {
    const own = pressed.get(event.pointerId);
    if (own && event.pointerType === "mouse" && Math.abs(own.x - own.first) >= LEAST_DRAG) {
      view.show(...[own.at, view.frame.at(own.x)].sort((a, b) => a - b));
    }
  });
  node.addEventListener("lostpointercapture", (event) => {
    pressed.delete(event.pointerId);
    view.select(0, 0);
  });
  node.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && view.read(null));
  node.addEventListener("dblclick", () => view.showAll());
  node.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return; // The wheel alone scrolls the page. A trackpad's pinch sets this key.
    event.preventDefault();
    view.zoom(Math.exp(Math.sign(event.deltaY) / 4), view.frame.at(xOf(event)));
  }, { passive: false });
}
