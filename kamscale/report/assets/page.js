// Each track has one <audio> element a version. One plays at a time, and hands its place to the next.
"use strict";

document.documentElement.classList.add("scripted"); // without scripts, the browser's own players show

const players = new Map();
let current = null;

class Player {
  constructor(track) {
    this.track = track;
    this.versions = [...track.querySelectorAll(".version")];
    this.sounds = [...track.querySelectorAll("audio")];
    this.button = track.querySelector(".play");
    this.slider = track.querySelector("input");
    this.duration = Number(track.dataset.duration);
    this.sound = this.sounds[0];

    this.button.addEventListener("click", () => this.toggle());
    this.slider.addEventListener("input", () => this.seek(Number(this.slider.value)));
    this.slider.addEventListener("keydown", (event) => this.step(event));
    this.versions.forEach((version, index) => {
      version.querySelector("button").addEventListener("click", () => this.hear(index));
      version.querySelector(".picture").addEventListener("click", (event) => {
        const box = event.currentTarget.getBoundingClientRect();
        if (this.sounds[index] === this.sound) this.seek(((event.clientX - box.left) / box.width) * this.duration);
        this.hear(index);
      });
    });
    for (const sound of this.sounds) {
      for (const type of ["play", "pause"]) sound.addEventListener(type, () => this.showState());
    }
  }

  hear(index) {
    const next = this.sounds[index];
    if (!next) return;
    if (next !== this.sound) {
      this.sound.pause();
      next.currentTime = this.sound.currentTime;
      this.sound = next;
    }
    this.versions.forEach((version, other) => {
      version.classList.toggle("chosen", other === index);
      version.querySelector("button").setAttribute("aria-pressed", other === index);
    });
    this.play();
  }

  play() {
    if (current !== this) current?.sound.pause();
    current = this;
    for (const sound of this.sounds) sound.preload = "auto"; // so that a switch need not wait
    this.sound.play().catch((error) => {
      if (error.name !== "AbortError") throw error; // a quick second switch aborts the first
    });
  }

  toggle() {
    if (this.sound.paused) this.play();
    else this.sound.pause();
  }

  seek(seconds) {
    this.sound.currentTime = Math.min(Math.max(seconds, 0), this.duration);
    this.showPlace();
  }

  step(event) {
    const seconds = { ArrowLeft: -0.5, ArrowRight: 0.5 }[event.key];
    if (!seconds) return;
    event.preventDefault();
    this.seek(this.sound.currentTime + seconds);
  }

  showState() {
    this.track.classList.toggle("playing", !this.sound.paused);
    this.button.setAttribute("aria-label", this.sound.paused ? "Play" : "Pause");
    this.showPlace();
  }

  showPlace() {
    this.slider.value = this.sound.currentTime;
    this.track.style.setProperty("--place", `${Math.min(100, (100 * this.sound.currentTime) / this.duration)}%`);
    cancelAnimationFrame(this.frame);
    if (!this.sound.paused) this.frame = requestAnimationFrame(() => this.showPlace());
  }
}

function listen(link) {
  const player = players.get(document.querySelector(link.hash));
  location.hash = link.hash; // so that the Back button returns to the overview
  player.track.scrollIntoView();
  player.button.focus({ preventScroll: true });
  player.hear(0);
}

document.addEventListener("DOMContentLoaded", () => {
  for (const track of document.querySelectorAll(".track")) players.set(track, new Player(track));
});

document.addEventListener("click", (event) => {
  const link = event.target.closest(".worst li, .matrix tbody tr")?.querySelector("a");
  if (!link || !players.size) return;
  event.preventDefault();
  listen(link);
});

document.addEventListener("keydown", (event) => {
  const player = players.get(event.target.closest(".track")) ?? current;
  if (!player || event.ctrlKey || event.metaKey || event.altKey) return;
  if (["1", "2", "3"].includes(event.key)) {
    player.hear(Number(event.key) - 1);
  } else if (event.key === " " && !event.target.matches('.play, [aria-pressed="false"]')) {
    event.preventDefault();
    if (!event.repeat) player.toggle();
  }
});

// Firefox clicks a button when Space comes up, even if its going down was handled.
document.addEventListener("keyup", (event) => {
  if (event.key === " " && event.target.matches('[aria-pressed="true"]')) event.preventDefault();
});
