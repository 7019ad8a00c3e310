// The side panel: progress, the threads and the queue.

const element = (id) => document.getElementById(id);

/** Writing the same text again would still cost a layout. */
function setText(node, text) {
  if (node.textContent !== `${text}`) node.textContent = text;
}

/** @param {import('./grid.js').View} view */
export function showZoom({ zoom }) {
  setText(element('zoom'), `× ${Math.round(2 ** zoom).toLocaleString('en')}`);
}

/** @param {'on-screen' | 'margin'} id @param {number} done @param {number} total */
export function showProgress(id, done, total) {
  Object.assign(element(id).querySelector('progress'), { max: total, value: done });
  setText(element(id).querySelector('output'), `${done} / ${total}`);
}

/** Moves a thread's chart one pixel to the left, and draws its load, from 0 to 1, at the right. */
function plot(canvas, load) {
  const { width, height } = canvas;
  const context = canvas.getContext('2d');
  context.globalCompositeOperation = 'copy';
  context.drawImage(canvas, -1, 0);
  context.globalCompositeOperation = 'source-over';
  context.fillStyle = getComputedStyle(canvas).color;
  context.fillRect(width - 1, height, 1, -Math.round(load * height));
}

/** Shows a report from activity.js. A thread's load is its share of the time since `earlier`. */
export function showActivity({ threads, queued, completed, abandoned, timed }, earlier) {
  const list = element('threads');
  while (list.children.length > threads.length) list.lastElementChild.remove();
  while (list.children.length < threads.length)
    list.append(element('thread').content.cloneNode(true));

  for (const [index, { busy, label, onScreen }] of threads.entries()) {
    const row = list.children[index];
    row.className = label ? (onScreen ? 'on-screen' : 'margin') : 'idle';
    setText(row.querySelector('output'), label ?? 'idle');
    const load = (busy - earlier?.threads[index]?.busy) / (timed - earlier?.timed);
    plot(row.querySelector('canvas'), Number.isFinite(load) ? load : 0);
  }
  setText(element('queued-on-screen'), queued.onScreen);
  setText(element('queued-margin'), queued.margin);
  setText(element('completed'), completed);
  setText(element('abandoned'), abandoned);
}
