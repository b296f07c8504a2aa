// The Process view: a recipe of steps beside the radargram or the time slices that it gives.

import { get } from "../../../dashboard/data/api.js";
import { button, card, el, field, row, select, setText } from "../../../dashboard/dom.js";
import { attempt } from "../../../dashboard/views/commands.js";
import { PassChooser } from "../pass-chooser.js";
import { Outputs } from "../process/outputs.js";
import { Picture } from "../process/picture.js";
import { EditedRecipe } from "../process/recipe.js";
import { ask, download, LatestPicture } from "../process/requests.js";
import { StepList } from "../process/step-list.js";

const CLIPS = [100, 99.9, 99, 98, 95, 90].map((percent) => [percent, `${Number((100 - percent).toFixed(1))}%`]);

export class View {
  node = el("div.split.process");
  warnings = el("p.problem.warning.small");
  #clip_percent = 99;
  #loading = false;

  constructor(app) {
    this.app = app;
    this.chooser = new PassChooser(app);
    this.latest = new LatestPicture(() => app.changed());
  }

  refresh() {
    if (!this.recipe) return void this.#load();
    const { chooser, latest, recipe, show, slider } = this;
    chooser.refresh();
    const sliced = Boolean(recipe.body.slices);
    if (!sliced) show.value = "radargram";
    show.parentNode.hidden = !sliced;
    this.shown.hidden = chooser.query === null;
    if (chooser.query) latest.want(this.#request(), chooser.query.revision, recipe.active);
    if (latest.reply?.slices) slider.max = latest.reply.slices - 1;
    slider.parentNode.hidden = show.value !== "slices";
    setText(this.warnings, latest.reply?.warnings ? `About this file: ${latest.reply.warnings}.` : "");
    this.stepList.refresh(latest.reply, latest.tag);
    this.picture.refresh(chooser.query?.profile);
    this.whole.disabled = !this.picture.zoom;
  }

  #request() {
    const { profile, cycle, run } = this.chooser.query;
    const view = { ...this.picture.view, clip_percent: this.#clip_percent, slice: this.slider.valueAsNumber };
    return { ...this.recipe.body, run, profile, cycle, show: this.show.value, view };
  }

  async #load() {
    if (this.#loading) return;
    this.#loading = true;
    const forms = await get("/processing/steps").catch(() => null);
    this.#loading = false;
    if (!forms) return;
    this.#build(new EditedRecipe(this.app, forms.steps));
    this.app.changed();
  }

  #build(recipe) {
    const changed = () => this.app.changed();
    this.recipe = recipe;
    this.picture = new Picture(this.latest, changed);
    this.stepList = new StepList(recipe, (kind) => {
      if (kind === "slices") this.show.value = "slices";
      if (kind === "difference") this.#showARepeat();
    });
    this.show = select([["radargram", "Radargram"], ["slices", "Time slices"]], "radargram", changed);
    this.slider = el("input", { type: "range", min: 0, max: 0, value: 0, oninput: changed });
    this.whole = button("Show the whole", () => this.picture.zoomTo(null));
    const clip = select(CLIPS, this.#clip_percent, (value) => {
      this.#clip_percent = Number(value);
      changed();
    });
    const file = el("input", { type: "file", hidden: true, ariaLabel: "Recipe's file", onchange: () => this.#read(file) });
    const files = row(
      button("Save the recipe", () => attempt(() => download("recipe.toml", recipe.body))),
      button("Load a recipe", () => file.click()),
      file,
    );
    const display = row(
      field("Show", this.show),
      field("Slice", this.slider, ".grow"),
      field("Saturate the strongest", clip),
      this.whole,
      el("span.soft", "Drag over the picture to zoom."),
    );
    this.shown = el("div.stack.shown", el("div.card", display), this.picture.node, new Outputs(() => this.#request()).node);
    const aside = el("aside.stack", card("Profile", this.chooser.node, this.warnings), card("Steps", this.stepList.node, files));
    this.node.append(aside, this.shown);
  }

  /** The first cycle less itself is blank. */
  #showARepeat() {
    const { pass, passes } = this.chooser;
    const repeats = passes.filter(({ profile }) => profile === pass?.profile);
    if (pass && pass === repeats[0]) this.app.chosen = { ...this.app.chosen, profile: pass.profile, cycle: repeats.at(-1).cycle };
  }

  /** A figure or a table is too large to send, so its recipe is cut out of it here. */
  async #read(input) {
    const [file] = input.files;
    await attempt(async () => {
      const held = (await file.text()).match(/\{"recipe": (\{.*?\}), "history"/)?.[1];
      if (!held && /\.(png|svg|pdf|csv|nc)$/i.test(file.name))
        throw new Error(`No recipe was found in ${file.name}. Choose a recipe's TOML file, or a figure or CSV file made with it.`);
      this.recipe.load(await ask("recipe", held ? new Blob([held]) : file));
    });
    input.value = "";
  }
}
