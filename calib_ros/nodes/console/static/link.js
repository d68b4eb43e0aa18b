// The state that the console sends, and the commands that go back. It reconnects by itself.

const RETRY_MS = 1000;
const SILENCE_MS = 4000; // The console speaks ten times a second.
const NOTICE_MS = { good: 2500, bad: 12000 };

/** The console's sections by name. Only the console changes them. */
export const state = {};
/** What only this tab knows. */
export const local = { screen: "", isOnline: false, notice: null, question: null, busy: new Set() };

const listeners = [];
const replies = new Map();
let socket = null;
let lastId = 0;
let heardAt = 0;

export const onChange = (listener) => listeners.push(listener);
const tell = (news = {}) => listeners.forEach((listener) => listener(news));

export function setLocal(changes) {
  Object.assign(local, changes);
  tell();
}

export function openSocket(name) {
  const url = new URL(name, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  return new WebSocket(url);
}

export function notify(text, level) {
  const notice = { text, level };
  setLocal({ notice });
  setTimeout(() => local.notice === notice && setLocal({ notice: null }), NOTICE_MS[level] + 40 * text.length);
}

/** The command's reply, as {ok, text}. Nothing is queued: a late command could surprise. */
export async function ask(name, given = {}) {
  if (socket?.readyState !== WebSocket.OPEN) return { ok: false, text: "The console cannot be reached." };
  const id = ++lastId;
  socket.send(JSON.stringify({ id, do: name, with: given }));
  local.busy.add(name);
  tell();
  const reply = await new Promise((resolve) => replies.set(id, resolve));
  replies.delete(id);
  local.busy.delete(name);
  tell();
  return reply;
}

/** Give a command, show its reply, and say whether it worked. */
export async function command(name, given) {
  const { ok, text } = await ask(name, given);
  if (text) notify(text, ok ? "good" : "bad");
  return ok;
}

/** The console stops a move from this page when these answers cease, or say that it is hidden. */
function answer() {
  if (socket?.readyState !== WebSocket.OPEN) return;
  socket.send(JSON.stringify({ screen: local.screen, visible: !document.hidden }));
}

function hear({ data }) {
  const message = JSON.parse(data);
  heardAt = performance.now();
  if (!message.news) return replies.get(message.id)?.(message);
  Object.assign(state, message.news);
  try {
    if (!local.isOnline) setLocal({ isOnline: true });
    if (Object.keys(message.news).length) tell(message.news);
  } finally {
    answer();
  }
}

function hangUp() {
  socket.onmessage = socket.onclose = null;
  socket.close();
  socket = null;
  for (const resolve of replies.values()) resolve({ ok: false, text: "The connection was lost." });
  setLocal({ isOnline: false });
  setTimeout(dial, RETRY_MS);
}

function dial() {
  socket = openSocket("state");
  heardAt = performance.now();
  socket.onmessage = hear;
  socket.onclose = hangUp;
}

export function connect() {
  dial();
  document.addEventListener("visibilitychange", answer);
  addEventListener("pagehide", () => socket && hangUp());
  // A lost network closes nothing. Two looks, since a page that was held up has messages waiting.
  let wasSilent = false;
  setInterval(() => {
    const isSilent = socket && performance.now() - heardAt > SILENCE_MS;
    if (isSilent && wasSilent) hangUp();
    wasSilent = isSilent;
  }, RETRY_MS);
}
