// Everything from the server enters the page as text nodes, never as markup.

const pollMs = 1000;
const plotMs = 60_000;
const stillMs = 10_000; // how long transactions may wait without a block before the page says so
const shownBytes = 4096; // of a transaction that was looked up

const byId = (id) => document.getElementById(id);
const whole = (n) => Math.round(n).toLocaleString("en");
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;
const millis = (ms) => `${ms < 10 ? ms.toFixed(1) : whole(ms)} ms`;

let token = "";
let previous = null; // the last poll
let samples = []; // {time, rate, epoch, median, tail}
let stillSince = null; // since when transactions have waited at one height
let blocksShown = null; // hash of the newest block on the page

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

const cell = (text, className = "") => element("td", className, text);

function bytes(n) {
  const unit = Math.min(4, Math.floor(Math.log2(Math.max(n, 1)) / 10));
  return unit ? `${(n / 1024 ** unit).toFixed(1)} ${"KMGT"[unit - 1]}iB` : `${n} B`;
}

async function call(path, options) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { ...options, headers });
  const text = await response.text();
  const answer = text ? JSON.parse(text) : null; // the log is empty beyond its end
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

// quantile interpolates within the buckets of what was observed between two polls.
function quantile(q, before, after) {
  const rank = q * (after.latency_count - before.latency_count);
  if (rank <= 0 || !after.latency) return null;
  let lower = { ms: 0, count: 0 };
  for (const [i, bucket] of after.latency.entries()) {
    const upper = { ms: bucket.up_to_ms, count: bucket.count - (before.latency?.[i].count ?? 0) };
    if (upper.count >= rank) return lower.ms + ((upper.ms - lower.ms) * (rank - lower.count)) / (upper.count - lower.count);
    lower = upper;
  }
  return lower.ms;
}

// epochTime adds up the mean time of each stage between two polls.
function epochTime(before, after) {
  const means = (after.epoch_stages ?? []).flatMap((stage, i) => {
    const earlier = before.epoch_stages?.[i] ?? stage;
    return stage.count > earlier.count ? [(stage.sum_ms - earlier.sum_ms) / (stage.count - earlier.count)] : [];
  });
  return means.length ? means.reduce((sum, mean) => sum + mean) : null;
}

function record(now) {
  const still = now.status.mempool_txs > 0 && now.status.height === previous?.status.height;
  stillSince = still ? (stillSince ?? now.time) : null;
  if (previous) {
    const committed = Math.max(0, now.status.committed - previous.status.committed);
    samples.push({
      time: now.time,
      rate: (1000 * committed) / (now.time - previous.time),
      epoch: epochTime(previous.recent, now.recent),
      median: quantile(0.5, previous.recent, now.recent),
      tail: quantile(0.99, previous.recent, now.recent),
    });
  }
  samples = samples.filter((sample) => now.time - sample.time <= plotMs);
  previous = now;
}

// axisTop is a round number of at least peak whose quarters are round too.
function axisTop(peak) {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 4)));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= Math.max(peak, 4));
}

// plot draws each field of the samples in its colour.
function plot(canvas, colours) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const colour = (name) => getComputedStyle(canvas).getPropertyValue(name);
  const top = axisTop(Math.max(...samples.flatMap((sample) => Object.keys(colours).map((field) => sample[field] ?? 0))));
  const [left, right, bottom] = [42, width - 4, height - 22];
  const x = (age) => right - ((right - left) * age) / plotMs;
  const y = (value) => bottom - ((bottom - 8) * value) / top;

  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "right", lineWidth: 2, lineJoin: "round" });
  for (let i = 0; i <= 4; i++) {
    const [value, age] = [(top * i) / 4, (plotMs * i) / 4];
    pen.fillStyle = colour("--line");
    pen.fillRect(left, Math.round(y(value)), right - left, 1);
    pen.fillStyle = colour("--muted");
    pen.fillText(compact(value), left - 8, y(value) + 4);
    pen.fillText(i ? `−${age / 1000} s` : "now", x(age) + (i ? 14 : 0), height - 4);
  }
  if (samples.every((sample) => Object.keys(colours).every((field) => sample[field] === null))) {
    pen.textAlign = "center";
    pen.fillText("No commit seen in this time.", (left + right) / 2, y(top * 0.6));
  }
  for (const [field, name] of Object.entries(colours)) {
    pen.strokeStyle = pen.fillStyle = colour(name);
    trace(pen, samples.map((sample) => (sample[field] === null ? null : [x(previous.time - sample.time), y(sample[field])])), bottom);
  }
}

// trace joins neighbouring points and shades below them. A null is a gap.
function trace(pen, points, bottom) {
  for (const [i, point] of points.entries()) {
    if (!point) continue;
    pen.fill(new Path2D(`M${point} m-2,0 a2,2 0 1,0 4,0 a2,2 0 1,0 -4,0`));
    const before = points[i - 1];
    if (!before) continue;
    pen.stroke(new Path2D(`M${before} L${point}`));
    pen.globalAlpha = 0.08;
    pen.fill(new Path2D(`M${before} L${point} V${bottom} H${before[0]} Z`));
    pen.globalAlpha = 1;
  }
}

function showPlots() {
  const latest = (field) => samples.findLast((sample) => sample[field] !== null)?.[field] ?? null;
  const label = (name, field) => (latest(field) === null ? "" : `${name} ${millis(latest(field))}`);
  byId("throughput-now").textContent = latest("rate") === null ? "" : `${whole(latest("rate"))} tx/s`;
  byId("epoch-now").textContent = label("epoch", "epoch");
  byId("median-now").textContent = label("p50", "median");
  byId("tail-now").textContent = label("p99", "tail");
  plot(byId("throughput"), { rate: "--first" });
  plot(byId("latency"), { epoch: "--good", tail: "--second", median: "--first" });
}

const rolledBack = { title: "This replica was rolled back", cause: "It started from an old copy of its data, and has caught up since.", mild: true };

// trouble returns what keeps this replica from committing or needs a look, or null.
function trouble(status) {
  const cause = status.reason ? `${status.reason[0].toUpperCase()}${status.reason.slice(1)}.` : "";
  if (status.state === "no_quorum") return { title: "Halted: too few replicas are in reach", cause };
  if (status.state === "syncing") return { title: "Syncing with its peers", cause, mild: true };
  if (!status.ready) return { title: "This replica cannot commit now", cause, mild: status.catching_up && !status.stranded };
  if (stillSince === null || previous.time - stillSince < stillMs) return status.rolled_back ? rolledBack : null;
  return {
    title: `Halted: no block for ${whole((previous.time - stillSince) / 1000)} s`,
    cause: `Transactions wait at height ${whole(status.height)}. Check the peers and their disks.`,
  };
}

function showAlarm(alarm) {
  Object.assign(byId("alarm"), { hidden: !alarm, className: alarm?.mild ? "mild" : "" });
  for (const part of ["title", "cause"]) { // a screen reader would repeat text that is set again
    if (alarm && byId(`alarm-${part}`).textContent !== alarm[part]) byId(`alarm-${part}`).textContent = alarm[part];
  }
  document.title = `${alarm ? "⚠ " : ""}${byId("name").textContent}`;
}

function showState(text, className) {
  Object.assign(byId("state"), { textContent: text, className: `badge ${className}` });
}

function showChanges(changes) {
  byId("changes-card").hidden = !changes.length;
  byId("changes").replaceChildren(...changes.map((change) => {
    const who = change.stage === "approving" ? "replicas" : "the next generation's replicas";
    const waits = change.waiting_for.length ? ` It waits for ${who} ${change.waiting_for.join(", ")}.` : "";
    return element("p", "", element("strong", "second", `Change ${change.change}: ${change.stage}.`),
      ` Replica ${change.proposer} proposes ${change.protocol} with n = ${change.n} and f = ${change.f}; newcomers: ${change.newcomers.length}.${waits}`,
      element("span", "bad", change.unreachable ? ` No answer at the addresses of ${change.unreachable.join(", ")}.` : ""));
  }));
}

function showStatus(status) {
  byId("name").textContent = status.replica < 0 ? "MiB, not a member" : `MiB replica ${status.replica}`;
  byId("cluster").textContent = `${status.protocol} · n = ${status.n} · f = ${status.f} · generation ${status.generation} · cluster ${status.cluster.slice(0, 8)}`;
  byId("version").textContent = `MiB ${status.version}`;
  showState(status.state.replaceAll("_", " "), status.ready ? "good" : "bad");
  showChanges(status.changes ?? []);
  const decisions = status.one_step_decisions + status.backup_decisions;
  byId("committed").textContent = whole(status.committed);
  byId("height").textContent = whole(status.height);
  byId("one-step").textContent = decisions ? `${((100 * status.one_step_decisions) / decisions).toFixed(1)} %` : "–";
  byId("mempool").textContent = whole(status.mempool_txs);
  byId("peer-count").textContent = `${status.peers_connected} of ${status.peers.length} connected`;
  byId("peers").replaceChildren(...status.peers.map((peer) => element("tr", "",
    cell(peer.replica),
    peer.connected ? cell("● up", "good") : cell("○ down", "bad"),
    cell(whole(peer.height)),
    cell(peer.connected ? millis(peer.rtt_ms) : "–"),
    cell(bytes(peer.bytes_sent), "detail"),
    cell(bytes(peer.bytes_received), "detail"),
    cell(whole(peer.faults), peer.faults ? "bad" : ""))));
}

function showEpochs(n, blocks) {
  const oldestFirst = blocks.toReversed();
  byId("epochs").replaceChildren(...Array.from({ length: n }, (_, replica) =>
    element("div", "", replica, ...oldestFirst.map((block) => {
      const accepted = block.accepted.includes(replica);
      const title = `epoch ${block.height}, replica ${replica}: ${accepted ? "accepted" : "voted out"}`;
      return Object.assign(element("i", accepted ? "" : "out"), { title });
    }))));
  byId("epoch-range").textContent = blocks.length
    ? `One row a proposer; epochs ${whole(oldestFirst[0].height)} to ${whole(blocks[0].height)}.`
    : "No epoch yet: an idle cluster runs none.";
}

// previewText is UTF-8 with its invisible characters spelled out, or else hex.
function previewText({ start, size, control }) {
  if (control) return `control record${control === true ? "" : `: ${control}`}`;
  const data = Uint8Array.from(atob(start).slice(0, shownBytes), (c) => c.charCodeAt(0));
  const cut = data.length < size;
  let text;
  try {
    text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(data, { stream: cut })
      .replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
  } catch {
    text = `0x${Array.from(data, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
  }
  return cut ? `${text}…` : text;
}

function showBlocks(blocks) {
  byId("blocks").replaceChildren(...blocks.filter((block) => block.previews).map((block) => element("tr", "",
    cell(whole(block.height)),
    cell(whole(block.count)),
    cell(`${block.accepted.length}`, "detail"),
    cell(block.hash.slice(0, 16), "text detail"),
    element("td", "text", ...block.previews.map((preview) =>
      element("div", "preview", element("span", "muted", `#${preview.index} · ${bytes(preview.size)}`), element("bdi", "", previewText(preview))))))));
}

function askForToken() {
  if (token) Object.assign(byId("login-hint"), { textContent: "The replica refused that token.", className: "bad" });
  showState("needs a token", "second");
  showAlarm(null);
  byId("main").hidden = true;
  byId("login").hidden = false;
  byId("token").focus();
}

async function poll() {
  try {
    const signal = AbortSignal.timeout(15_000);
    const status = await call("v1/status", { signal });
    const time = performance.now();
    const recent = await call("v1/recent", { signal });
    record({ time, status, recent });
    Object.assign(byId("main"), { hidden: false, className: "" });
    showStatus(status);
    showAlarm(trouble(status));
    showPlots();
    if (blocksShown !== recent.blocks[0]?.hash) { // leaves a selection or tooltip alone while idle
      blocksShown = recent.blocks[0]?.hash;
      showEpochs(status.n, recent.blocks);
      showBlocks(recent.blocks);
    }
  } catch (error) {
    previous = null;
    if (error.status === 401) return askForToken();
    byId("main").className = "stale";
    showState(error.status ? "no status" : "unreachable", "bad");
    showAlarm({ title: "No word from this replica", cause: `${error.status ? error.message : "It does not answer"}. Any figures below are old.` });
  }
  setTimeout(poll, pollMs);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value.replace(/[^\x21-\x7e]/g, ""); // a header takes nothing else
  byId("token").value = "";
  byId("login").hidden = true;
  poll();
});

byId("submit").addEventListener("submit", async (event) => {
  event.preventDefault();
  const say = (textContent, className) => Object.assign(byId("result"), { textContent, className });
  const began = performance.now();
  byId("send").disabled = true;
  say("Waiting for the commit…", "muted");
  try {
    const { id, index, height } = await call("v1/tx", { method: "POST", body: byId("tx").value });
    say(`Committed at index ${index}, height ${height}, in ${millis(performance.now() - began)}. ID ${id}`, "good");
    byId("tx").value = "";
  } catch (error) {
    say(error.status ? error.message : "No answer from the replica. Submitting again is safe.", "bad");
  }
  byId("send").disabled = false;
});

async function lookUp(key) {
  const isID = /^[0-9a-f]{64}$/i.test(key);
  if (!isID && !/^\d{1,19}$/.test(key)) return element("div", "bad", "Give an index, such as 17, or an ID of 64 hex digits.");
  const index = isID ? (await call(`v1/tx/${key}`)).index : key;
  const entry = await call(`v1/log?from=${index}&limit=1`);
  if (!entry) return element("div", "bad", `This replica's log has no index ${index} yet.`);
  const size = atob(entry.tx).length;
  return element("div", "good", `Index ${entry.index}, height ${entry.height}, ${bytes(size)}. ID ${entry.id}`,
    element("div", "tx", element("bdi", "", previewText({ start: entry.tx, size, control: entry.control }))));
}

byId("lookup").addEventListener("submit", async (event) => {
  event.preventDefault();
  const failure = (error) => element("div", "bad", error.status ? error.message : "No answer from the replica.");
  byId("found").replaceChildren(await lookUp(byId("key").value.trim().replace(/^#|,/g, "")).catch(failure));
});

poll();
