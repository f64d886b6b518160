// The page for guests and the host. People's text only ever goes in through textContent.

const MOST_SEMITONES = 6;
const PATIENCE_MS = 15000; // The server answers within ten seconds, even with no news.
const RETRY_MS = 1000;
const MIXER_MS = 150;
const IDLE_FRAME_MS = 200; // Only the words need every frame, and a battery must last the night.
const LINE_LEAD_SECONDS = 0.6; // A line comes up this long before it is sung.

const $ = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const clock = (s) => `${Math.floor(s / 60)}:${String(Math.floor(s % 60)).padStart(2, "0")}`;
const signed = (number) => (number > 0 ? `+${number}` : `${number}`.replace("-", "−"));

function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function iconButton(icon, label, onclick) {
  const button = $("restart").cloneNode(true);
  button.removeAttribute("id");
  button.querySelector("use").setAttribute("href", `#i-${icon}`);
  button.setAttribute("aria-label", label);
  return Object.assign(button, { onclick, disabled: false });
}

function twoLines(title, detail) {
  return make("div", "text", make("strong", "", title), make("span", "", detail));
}

// What the phone remembers. A browser may forbid storage, and then a reload forgets it.

function recall(name) {
  try {
    return localStorage.getItem(name) || "";
  } catch {
    return "";
  }
}

function remember(name, value) {
  try {
    localStorage.setItem(name, value);
  } catch {}
  return value;
}

const randomToken = () => crypto.getRandomValues(new Uint32Array(4)).join("-").padEnd(16, "-");
const token = recall("token") || remember("token", randomToken());
let key = "";
let name = recall("name");

// The key leaves the address bar, so that nobody shares the host's by accident.
function takeKey() {
  key = location.hash.slice(1) || recall("key");
  remember("key", key);
  if (recall("key") === key) history.replaceState(null, "", location.pathname);
}

// The server

async function ask(method, path, body, signal) {
  const headers = { Authorization: `Bearer ${encodeURIComponent(key)}`, "X-Guest": token };
  const response = await fetch(path, { method, headers, signal, body: JSON.stringify(body) });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

const explain = (error) => (error.status ? error.message : "The host's computer did not answer.");
let toastTimer;

function toast(text) {
  Object.assign($("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 3500);
}

const tell = (...request) => ask(...request).catch((error) => toast(explain(error)));
const set = (address, value) => tell("POST", `rtsep/${address}`, value);

// The night: one request always waits for the next change.

let night = null;
let heardAt = 0;
let waiting = new AbortController();
let isLocked = false;

async function followTheNight() {
  let version = 0;
  for (;;) {
    const request = (waiting = new AbortController());
    const timer = setTimeout(() => request.abort(), PATIENCE_MS);
    try {
      const before = night;
      night = await ask("GET", `api/night?after=${version}`, undefined, request.signal);
      [heardAt, isLocked, $("offline").hidden] = [performance.now(), false, true];
      if (!version || before.songs !== night.songs) search();
      version = night.version;
      showNight(before);
    } catch (error) {
      version = 0;
      if (request.signal.reason !== "woken") {
        isLocked = error.status ? error.status === 401 : isLocked;
        $("offline").hidden = isLocked;
        showGate();
        await pause(RETRY_MS);
      }
    }
    clearTimeout(timer);
  }
}

// A phone that has slept may hold a dead connection, and its clock has stood still.
const wake = () => waiting.abort("woken");
document.addEventListener("visibilitychange", () => document.hidden || wake());
addEventListener("online", wake);
addEventListener("hashchange", () => (takeKey(), wake()));

function songSeconds() {
  const elapsed = night.playing && night.song ? (performance.now() - heardAt) / 1000 : 0;
  return night.seconds + elapsed * (night.song?.tempo ?? 1);
}

function showGate() {
  const isIn = Boolean(night) && !isLocked;
  $("locked").hidden = !isLocked;
  $("welcome").hidden = !isIn || Boolean(name);
  $("app").hidden = !isIn || !name;
  $("rename").textContent = name;
  if (isLocked) $("sheet").close();
}

const isHost = () => night?.role === "host";
const isMyTurn = (state) => Boolean(state?.song) && state.mine.includes(state.song.turn);

function heading() {
  const { song, playing, interlude, queue } = night;
  const joined = (...parts) => parts.filter(Boolean).join(" · ");
  if (interlude && !interlude.called) {
    if (!queue.length) return ["Who sings next?", "Choose a song, and join the queue"];
    return [queue[0].title, joined("Up next", queue[0].singer)];
  }
  if (!song) return [playing ? "Live input" : "Nothing is playing", ""];
  const waits = interlude?.seconds == null ? "Up next" : `Starts in ${interlude.seconds} s`;
  return [song.title, joined(interlude ? waits : playing ? "Now playing" : "Paused", song.singer)];
}

function showNight(before) {
  const { song, playing } = night;
  showGate();
  for (const element of document.querySelectorAll(".host")) element.hidden = !isHost();
  if (tab === "mixer" && !isHost()) showTab("songs");
  [$("now-title").textContent, $("now-detail").textContent] = heading();
  $("play").querySelector("use").setAttribute("href", playing ? "#i-pause" : "#i-play");
  $("play").setAttribute("aria-label", playing ? "Pause" : "Play");
  $("next").disabled = !night.queue.length;
  for (const id of ["restart", "seek", "song-down", "song-up"]) $(id).disabled = !song;
  $("song-key").textContent = signed(song?.key ?? 0);
  showQueue();
  loadWords();
  if (isMyTurn(night) && before?.song?.turn !== song.turn) {
    navigator.vibrate?.(300);
    if (!isHost()) showTab("words");
  }
}

// Tabs and the name

let tab = "songs";

function showTab(chosen) {
  tab = chosen;
  for (const button of document.querySelectorAll("nav button")) {
    button.setAttribute("aria-current", button.dataset.tab === tab);
    $(button.dataset.tab).hidden = button.dataset.tab !== tab;
  }
  currentLine = null;
}

for (const button of document.querySelectorAll("nav button")) {
  button.onclick = () => showTab(button.dataset.tab);
}

$("welcome").onsubmit = (event) => {
  event.preventDefault();
  name = remember("name", $("name").value.trim());
  showGate();
};

$("rename").onclick = () => {
  [$("name").value, name] = [name, ""];
  showGate();
  $("name").select();
};

// Songs

let searches = 0;
let searchTimer;

async function search(from = 0) {
  const [number, text] = [++searches, $("search").value];
  const query = new URLSearchParams({ q: text, from });
  const found = await ask("GET", `api/songs?${query}`).catch(() => null);
  if (!found || number !== searches) return;
  if (!from) $("results").replaceChildren();
  $("results").append(...found.songs.map(songRow));
  $("more").hidden = $("results").children.length >= found.count;
  const none = text ? "No song has those words." : "The host has not added any songs yet.";
  const some = `${found.count.toLocaleString()} ${found.count === 1 ? "song" : "songs"}`;
  $("count").textContent = found.count ? some : none;
}

function songRow(song) {
  const button = make("button", "", twoLines(song.title, song.artist));
  if (song.words) button.append(make("span", "tag", "Words"));
  if (song.seconds) button.append(make("span", "length", clock(song.seconds)));
  button.onclick = () => openSheet(song);
  return make("li", "", button);
}

$("search").oninput = () => {
  clearTimeout(searchTimer);
  searchTimer = setTimeout(() => search().then(() => $("songs").scrollTo(0, 0)), 120);
};
$("more").onclick = () => search($("results").children.length);

let picked = null;

function openSheet(song) {
  picked = { song: song.id, key: 0 };
  $("sheet-title").textContent = song.title;
  $("sheet-artist").textContent = song.artist;
  $("sheet-singer").value = name;
  $("sheet-error").textContent = "";
  stepKey(0);
  $("sheet").showModal();
  $("add").focus();
}

function stepKey(step) {
  picked.key = clamp(picked.key + step, -MOST_SEMITONES, MOST_SEMITONES);
  const size = Math.abs(picked.key);
  const moved = `${size} ${size > 1 ? "semitones" : "semitone"} ${picked.key > 0 ? "up" : "down"}`;
  $("key").textContent = size ? moved : "Original key";
  $("key-down").disabled = picked.key === -MOST_SEMITONES;
  $("key-up").disabled = picked.key === MOST_SEMITONES;
}

$("key-down").onclick = () => stepKey(-1);
$("key-up").onclick = () => stepKey(1);
$("cancel").onclick = () => $("sheet").close();
$("add").onclick = async () => {
  $("add").disabled = true;
  try {
    await ask("POST", "api/queue", { ...picked, name: $("sheet-singer").value });
    $("sheet").close();
    showTab("queue");
  } catch (error) {
    $("sheet-error").textContent = explain(error);
  }
  $("add").disabled = false;
};

// The queue

function showQueue() {
  const { queue, mine } = night;
  $("nobody").hidden = queue.length > 0;
  $("turns").replaceChildren(...queue.map(turnRow));
  const place = isHost() ? -1 : queue.findIndex((turn) => mine.includes(turn.id));
  const isOn = isMyTurn(night) && !isHost();
  const when = place ? `You are number ${place + 1}` : "You are next";
  $("place").hidden = place < 0 && !isOn;
  $("place").textContent = isOn ? "It is your turn" : `${when}: ${queue[place]?.title}`;
  $("place").classList.toggle("soon", isOn || place === 0);
}

function turnRow(turn, place) {
  const isMine = night.mine.includes(turn.id);
  const path = `api/queue/${encodeURIComponent(turn.id)}`;
  const detail = [turn.singer, turn.key && `key ${signed(turn.key)}`].filter(Boolean).join(" · ");
  const number = make("span", "number", `${place + 1}`);
  const row = make("li", isMine ? "mine" : "", number, twoLines(turn.title, detail));
  if (isHost()) {
    const up = iconButton("up", "Move up", () => tell("PUT", path, { place: place - 1 }));
    const down = iconButton("down", "Move down", () => tell("PUT", path, { place: place + 1 }));
    [up.disabled, down.disabled] = [place === 0, place === night.queue.length - 1];
    row.append(up, down);
  }
  if (isMine || isHost()) {
    const withdraw = () => confirm(`Take ${turn.title} out of the queue?`) && tell("DELETE", path);
    row.append(iconButton("remove", "Withdraw", withdraw));
  }
  return row;
}

// The words

let wordsVersion;
let lines = [];
let currentLine = null;

async function loadWords() {
  const song = night.interlude && !night.interlude.called ? null : night.song;
  const version = song?.words ?? null;
  const none = song ? "This song has no words." : "The words show here as they are sung.";
  Object.assign($("no-words"), { textContent: none, hidden: Boolean(version) });
  if (version === wordsVersion) return;
  [wordsVersion, lines, currentLine, $("lines").hidden] = [version, [], null, true];
  const words = version && (await ask("GET", "api/words").catch(() => (wordsVersion = undefined)));
  if (!words || version !== wordsVersion) return;
  lines = words.lines;
  for (const line of lines) {
    line.spans = line.pieces.map(([, , text]) => make("span", "", text));
    line.element = make("p", `part-${line.part}`, ...line.spans);
  }
  const rows = [...lines.map((line) => line.element), ...words.untimed.map((t) => make("p", "", t))];
  for (const row of rows) row.dir = "auto";
  $("lines").replaceChildren(...rows);
  $("lines").classList.toggle("untimed", !lines.length);
  $("lines").hidden = false;
}

function showWords(seconds) {
  const comesUp = (line, index) =>
    Math.min(line.start, Math.max(line.start - LINE_LEAD_SECONDS, lines[index - 1]?.end ?? 0));
  const line = lines.filter((each, index) => comesUp(each, index) <= seconds).pop() ?? lines[0];
  if (line !== currentLine) {
    for (const each of lines) each.element.classList.toggle("current", each === line);
    const top = line.element.offsetTop - 0.35 * $("words").clientHeight;
    $("words").scrollTo({ top, behavior: currentLine ? "smooth" : "auto" });
    currentLine = line;
  }
  line.pieces.forEach(([start, end], index) => {
    const share = clamp((seconds - start) / Math.max(end - start, 0.001), 0, 1);
    line.spans[index].style.setProperty("--lit", `${100 * share}%`);
  });
}

// The host's transport and mixer

// While a finger is on a slider, and for a moment after, the server's value does not move it.
function follow(slider, share) {
  if (performance.now() > (slider.heldUntil ?? 0)) slider.value = share;
}

// One request is under way at a time, and it carries the newest value.
function connectSlider(slider, address) {
  let isSending = false;
  slider.oninput = async () => {
    slider.heldUntil = performance.now() + 800;
    if (isSending) return;
    isSending = true;
    for (let sent; sent !== slider.value; await pause(60)) {
      sent = slider.value;
      await set(`${address}/normalized`, Number(sent));
    }
    isSending = false;
  };
}

function switchButton(control, label, strip, values) {
  const button = make("button", control, label[0]);
  button.setAttribute("aria-label", `${label} ${strip.title}`);
  button.style.visibility = `${strip.address}/${control}` in values ? "" : "hidden";
  const address = `${encodeURIComponent(strip.address)}/${control}`;
  button.onclick = () => set(address, button.getAttribute("aria-pressed") !== "true");
  return button;
}

function stripRow(strip, values) {
  const fader = Object.assign(make("input"), { type: "range", min: 0, max: 1, step: 1 / 120 });
  fader.setAttribute("aria-label", `${strip.title} fader`);
  connectSlider(fader, `${encodeURIComponent(strip.address)}/gain_db`);
  const solo = switchButton("solo", "Solo", strip, values);
  const mute = switchButton("mute", "Mute", strip, values);
  const row = make("div", "strip", make("strong", "", strip.title), make("output"), solo, mute, fader);
  row.style.setProperty("--colour", strip.colour);
  return row;
}

let shownStrips = "";

const decibels = (db) => `${signed(Math.round(10 * db) / 10)} dB`;

function showMixer({ strips, values, karaoke }) {
  const volume = values["volume/normalized"];
  $("music").hidden = !karaoke;
  $("volume-db").textContent = volume ? decibels(values.volume) : "Off";
  follow($("volume"), volume);
  $("volume").style.setProperty("--level", `${100 * volume}%`);
  if (JSON.stringify(strips) !== shownStrips) {
    shownStrips = JSON.stringify(strips);
    $("strips").replaceChildren(...strips.map((strip) => stripRow(strip, values)));
  }
  strips.forEach((strip, index) => {
    const [, output, solo, mute, fader] = $("strips").children[index].children;
    const value = (control) => values[`${strip.address}/${control}`];
    const gain = value("gain_db");
    output.textContent = gain > -120 ? decibels(gain) : "Off";
    solo.setAttribute("aria-pressed", Boolean(value("solo")));
    mute.setAttribute("aria-pressed", Boolean(value("mute")));
    follow(fader, value("gain_db/normalized"));
    fader.style.setProperty("--level", `${100 * (value("level_db/normalized") ?? 0)}%`);
  });
  $("record").setAttribute("aria-pressed", Boolean(values.record));
}

async function followTheMixer() {
  for (;;) {
    if (tab === "mixer" && !document.hidden && !isLocked) {
      const signal = AbortSignal.timeout?.(3000);
      await ask("GET", "api/mixer", undefined, signal).then(showMixer, () => pause(RETRY_MS));
    }
    await pause(MIXER_MS);
  }
}

const stepSong = (step) => set("key", clamp(night.song.key + step, -MOST_SEMITONES, MOST_SEMITONES));
$("song-down").onclick = () => stepSong(-1);
$("song-up").onclick = () => stepSong(1);
$("record").onclick = () => set("record");
$("play").onclick = () => set("playing", !night.playing);
$("restart").onclick = () => set("restart");
$("next").onclick = () => set("next");
connectSlider($("seek"), "seek");
connectSlider($("volume"), "volume");

function drawFrame() {
  if (tab === "words" && night?.playing) requestAnimationFrame(drawFrame);
  else setTimeout(drawFrame, IDLE_FRAME_MS);
  if ($("app").hidden) return;
  const [seconds, length] = [songSeconds(), night.song?.length];
  const share = length ? clamp(seconds / length, 0, 1) : 0;
  $("progress").style.transform = `scaleX(${share.toFixed(3)})`;
  if (isHost()) {
    follow($("seek"), share.toFixed(3));
    $("seek").style.setProperty("--level", `${100 * $("seek").value}%`);
    const time = clock(share * (length ?? 0));
    if ($("time").textContent !== time) $("time").textContent = time;
  }
  if (tab === "words" && lines.length) showWords(seconds);
}

takeKey();
showTab("songs");
followTheNight();
followTheMixer();
drawFrame();
