// The connection to the daemon: its status, its MQTT messages, and whether they are still coming.

import mqtt from "../vendor/mqtt.esm.js";
import { abandonRequests, getNow, session } from "./api.js";
import { unpack } from "./packed.js";

// The daemon speaks every second. Silence is the only sign of a Wi-Fi link that has gone, so silence is what is watched.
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
  #heard_ms = -Infinity;
  #dialled_ms = -Infinity;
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

  /** Seconds since the daemon was last heard, by either way. */
  get silence_s() {
    return (performance.now() - Math.max(this.#status_ms, this.#opened_ms)) / 1000;
  }

  get stale() {
    return this.silence_s * 1000 > STALE_MS;
  }

  get streaming() {
    return performance.now() - Math.max(this.#heard_ms, this.#opened_ms) < STALE_MS;
  }

  /** The daemon's time, which in a simulation runs faster than ours. */
  get now_s() {
    return this.status.time_s + (this.stale ? 0 : this.silence_s * this.status.clock_speed);
  }

  takeStatus(status) {
    // REST and MQTT overtake each other, and an old status would bring back a prompt that has been answered.
    // A clock that was set back is believed after a moment.
    if (status.time_s < this.status?.time_s && performance.now() - this.#status_ms < QUIET_MS) return;
    if (this.stale) this.#tellGap();
    this.status = status;
    this.#status_ms = performance.now();
    this.changed();
  }

  async check() {
    this.changed();
    if (this.#polling || session.needsToken || performance.now() - this.#heard_ms < QUIET_MS) return;
    this.#polling = true;
    try {
      const status = await getNow("/status", {}, STALE_MS);
      if (this.rig?.site !== status.site || this.stale) this.rig = await getNow("/rig", {}, STALE_MS);
      this.takeStatus(status);
      const quiet_ms = performance.now() - Math.max(this.#heard_ms, this.#dialled_ms);
      if (quiet_ms > RECONNECT_MS) this.#dial();
    } catch {
      if (this.stale) abandonRequests();
    } finally {
      this.#polling = false;
    }
  }

  #dial() {
    this.#client?.removeAllListeners("message").end(true);
    this.#dialled_ms = performance.now();
    const root = `wetfront/v1/${this.status.site}/`;
    const login = session.token ? { username: "dashboard", password: session.token } : {};
    const address = new URL("mqtt", location.href).href.replace(/^http/, "ws");
    const client = mqtt.connect(address, { ...login, reconnectPeriod: 0, timerVariant: "native" });
    const subscribed = (error) => error || this.#tell("gap");
    client.on("connect", () =>
      client.subscribe(
        TOPICS.map((topic) => root + topic),
        subscribed,
      ),
    );
    client.on("message", (topic, bytes, { retain }) => this.#hear(topic.slice(root.length), unpack(bytes), retain));
    client.on("error", () => client.end(true));
    this.#client = client;
  }

  #hear(topic, content, retained) {
    if (topic !== "status") this.#tell(topic.split("/")[0], content);
    else if (content.state === "offline") this.#heard_ms = -Infinity;
    else if (!retained) {
      this.#heard_ms = performance.now();
      this.takeStatus(content);
    }
  }

  #tellGap() {
    this.#dialled_ms = -Infinity;
    this.#tell("gap");
  }

  #tell(topic, content) {
    for (const listener of this.#listeners) listener(topic, content);
    this.changed();
  }
}
