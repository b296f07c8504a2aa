// The connection to the daemon: its status, its MQTT messages, and whether they are still coming.

import mqtt from "../vendor/mqtt.esm.js";
import { abandonRequests, getNow, session } from "./api.js";
import { unpack } from "./packed.js";

// The daemon sends a status every second. A lost Wi-Fi link raises no error, so it is detected by missing messages.
const QUIET_MS = 2500;
const STALE_MS = 5000;
const RECONNECT_MS = 6000;
const TOPICS = ["status", "alerts", "events", "traces", "preview", "results/#"];

export class Link {
  status = null;
  rig = null;
  #listeners = new Set();
  #client = null;
  #status_ms = -Infinity;
  #streamed_ms = -Infinity;
  #connected_ms = -Infinity;
  #opened_ms = performance.now();
  #polling = false;

  constructor(changed) {
    this.changed = changed;
    setInterval(() => this.check(), 1000);
    this.check();
  }

  /** A listener gets each topic and its content, and the topic "gap" when messages may have been missed. */
  listen(listener) {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Seconds since the daemon last sent a status, by REST or MQTT. */
  get silence_s() {
    return (performance.now() - Math.max(this.#status_ms, this.#opened_ms)) / 1000;
  }

  get stale() {
    return this.silence_s * 1000 > STALE_MS;
  }

  get streaming() {
    return performance.now() - Math.max(this.#streamed_ms, this.#opened_ms) < STALE_MS;
  }

  /** The daemon's time, which in a simulation runs faster than ours. */
  get now_s() {
    return this.status.time_s + (this.stale ? 0 : this.silence_s * this.status.clock_speed);
  }

  takeStatus(status) {
    // REST and MQTT messages can arrive out of order, and an old status would bring back a prompt that has been answered.
    // A clock that was set back is accepted after a moment.
    if (status.time_s < this.status?.time_s && performance.now() - this.#status_ms < QUIET_MS) return;
    if (this.stale) this.#notifyGap();
    this.status = status;
    this.#status_ms = performance.now();
    this.changed();
  }

  async check() {
    this.changed();
    if (this.#polling || session.needsToken || performance.now() - this.#streamed_ms < QUIET_MS) return;
    this.#polling = true;
    try {
      const status = await getNow("/status", {}, STALE_MS);
      if (this.rig?.site !== status.site || this.stale) this.rig = await getNow("/rig", {}, STALE_MS);
      this.takeStatus(status);
      const quiet_ms = performance.now() - Math.max(this.#streamed_ms, this.#connected_ms);
      if (quiet_ms > RECONNECT_MS) this.#connect();
    } catch {
      if (this.stale) abandonRequests();
    } finally {
      this.#polling = false;
    }
  }

  #connect() {
    this.#client?.removeAllListeners("message").end(true);
    this.#connected_ms = performance.now();
    const root = `wetfront/v1/${this.status.site}/`;
    const login = session.token ? { username: "dashboard", password: session.token } : {};
    const address = new URL("mqtt", location.href).href.replace(/^http/, "ws");
    const client = mqtt.connect(address, { ...login, reconnectPeriod: 0, timerVariant: "native" });
    const subscribed = (error) => error || this.#notify("gap");
    client.on("connect", () =>
      client.subscribe(
        TOPICS.map((topic) => root + topic),
        subscribed,
      ),
    );
    client.on("message", (topic, bytes, { retain }) => this.#receive(topic.slice(root.length), unpack(bytes), retain));
    client.on("error", () => client.end(true));
    this.#client = client;
  }

  #receive(topic, content, retained) {
    if (topic !== "status") this.#notify(topic.split("/")[0], content);
    else if (content.state === "offline") this.#streamed_ms = -Infinity;
    else if (!retained) {
      this.#streamed_ms = performance.now();
      this.takeStatus(content);
    }
  }

  #notifyGap() {
    this.#connected_ms = -Infinity;
    this.#notify("gap");
  }

  #notify(topic, content) {
    for (const listener of this.#listeners) listener(topic, content);
    this.changed();
  }
}
