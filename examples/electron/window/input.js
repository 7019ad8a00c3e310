// Turns the mouse, the wheel and the keys into changes of the view.
import { MAX_LEVEL, pixelSize } from './grid.js';

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/**
 * @param {HTMLCanvasElement} canvas
 * @param {import('./grid.js').View} view
 * @param {() => void} onChange
 */
export function listen(canvas, view, onChange) {
  /** Distances are in CSS pixels, as events give them. */
  function pan(right, down) {
    const size = pixelSize(view.zoom) * devicePixelRatio;
    view.x = clamp(view.x + right * size, -4, 4);
    view.y = clamp(view.y + down * size, -4, 4);
    onChange();
  }

  /** The point under the pointer, or else the centre, stays where it is. */
  function zoom(levels, pointer) {
    const right = pointer ? pointer.offsetX - canvas.clientWidth / 2 : 0;
    const down = pointer ? pointer.offsetY - canvas.clientHeight / 2 : 0;
    const before = view.zoom;
    view.zoom = clamp(before + levels, 0, MAX_LEVEL);
    const growth = 2 ** (view.zoom - before) - 1;
    pan(right * growth, down * growth);
  }

  let last;
  canvas.addEventListener('pointerdown', (event) => {
    canvas.setPointerCapture(event.pointerId);
    last = event;
  });
  canvas.addEventListener('pointermove', (event) => {
    if (!canvas.hasPointerCapture(event.pointerId)) return;
    pan(last.clientX - event.clientX, last.clientY - event.clientY);
    last = event;
  });
  canvas.addEventListener('dblclick', (event) => zoom(event.shiftKey ? -1 : 1, event));
  canvas.addEventListener('wheel', (event) => {
    event.preventDefault();
    // A pinch on a touchpad arrives as a wheel event with Ctrl held.
    if (event.ctrlKey) zoom(clamp(-event.deltaY / 60, -0.5, 0.5), event);
    else pan(event.deltaX, event.deltaY);
  });

  const keys = {
    ArrowLeft: () => pan(-64, 0),
    ArrowRight: () => pan(64, 0),
    ArrowUp: () => pan(0, -64),
    ArrowDown: () => pan(0, 64),
    '+': () => zoom(1),
    '=': () => zoom(1),
    '-': () => zoom(-1),
  };
  window.addEventListener('keydown', (event) => {
    if (!event.ctrlKey && !event.metaKey) keys[event.key]?.();
  });

  for (const button of document.querySelectorAll('button[data-view]')) {
    button.addEventListener('click', () => {
      [view.x, view.y, view.zoom] = button.dataset.view.split(' ').map(Number);
      onChange();
    });
  }
}
