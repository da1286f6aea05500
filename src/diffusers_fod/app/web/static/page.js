() => {
  // Gradio's own editor lets its bin and its Undo take the photo away, and paints on any swipe. This one keeps a list
  // of strokes, in shares of the photo's longer side, which the server draws at full size.
  const part = (selector) => document.querySelector(`#mask ${selector}`);
  let strokes = [], active = null, layer = null, growth = 0;
  let values = null, asked = null, shown = null; // The settings: now, of the run under way, and of the result.

  function notice(latest = values) {
    values = latest;
    document.body.classList.toggle("outdated", shown !== null && shown !== JSON.stringify([values, strokes]));
  }

  function draw() {
    const canvas = part("canvas"), pen = canvas.getContext("2d"), side = Math.max(canvas.width, canvas.height);
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.globalCompositeOperation = "source-over";
    if (layer) pen.drawImage(layer, 0, 0, canvas.width, canvas.height);
    Object.assign(pen, { strokeStyle: "#ff00ff", lineCap: "round", lineJoin: "round" });
    for (const stroke of strokes) {
      pen.globalCompositeOperation = stroke.erases ? "destination-out" : "source-over";
      pen.lineWidth = (stroke.width + (stroke.erases ? 0 : 2 * growth)) * side;
      pen.beginPath();
      for (const [x, y] of [stroke.points[0], ...stroke.points]) pen.lineTo(x * side, y * side);
      pen.stroke();
    }
    notice();
  }

  function extend(event) {
    const box = part("canvas").getBoundingClientRect(), side = Math.max(box.width, box.height);
    active.points.push([(event.clientX - box.left) / side, (event.clientY - box.top) / side]);
    draw();
  }

  document.addEventListener("pointerdown", (event) => {
    if (event.target !== part("canvas") || event.button || part("[value=scroll]").checked) return;
    active = { erases: part("[value=erase]").checked, width: part("[type=range]").value / 100, points: [] };
    strokes.push(active);
    extend(event);
  });
  document.addEventListener("pointermove", (event) => active && extend(event));
  for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => (active = null));
  document.addEventListener("click", (event) => {
    if (!event.target.matches("#mask button")) return;
    if (event.target.dataset.action === "clear") return document.getElementById("clear-mask").click();
    strokes.pop();
    draw();
  });
  // Gradio's slider would take every swipe over the result for its own zooming.
  for (const name of ["touchstart", "touchmove"]) {
    const isOnPicture = ({ target }) => target.closest("#result") && !target.closest(".outer, button");
    document.addEventListener(name, (event) => isOnPicture(event) && event.stopPropagation(), true);
  }

  async function watchServer() {
    const isUp = await fetch(location.href, { method: "HEAD" }).then(() => true, () => false);
    const notice = document.getElementById("offline");
    if (isUp) notice?.remove();
    else if (!notice) {
      const textContent = "The server has stopped. Start it again, then reload this page.";
      document.body.append(Object.assign(document.createElement("div"), { id: "offline", role: "alert", textContent }));
    }
    setTimeout(watchServer, 4000);
  }
  watchServer();

  window.fod = {
    notice,
    begin(settings) {
      values = settings;
      asked = JSON.stringify([values, strokes]);
      return JSON.stringify(strokes);
    },
    finish() {
      shown = asked;
      notice();
      const isBelow = () => document.querySelector("#result")?.getBoundingClientRect().top > innerHeight / 2;
      setTimeout(() => isBelow() && document.querySelector("#result").scrollIntoView({ block: "end" }), 300);
    },
    clearMask() {
      if (layer && shown) shown = "another mask";
      [strokes, layer] = [[], null];
      draw();
    },
    showPhoto(address) {
      const image = part("img");
      [strokes, asked, shown, part("").open, part("[value=scroll]").checked] = [[], null, null, false, true];
      notice();
      image.onload = () => {
        Object.assign(part("canvas"), { width: image.naturalWidth, height: image.naturalHeight });
        part(".picture").style.setProperty("--aspect", image.naturalWidth / image.naturalHeight);
        draw();
      };
      if (address) image.src = address;
      else image.removeAttribute("src");
    },
    async showMask(message) {
      const given = JSON.parse(message || "{}");
      const image = given.address ? Object.assign(new Image(), { src: given.address }) : null;
      await image?.decode();
      [layer, growth] = [image, given.growth ?? 0];
      if (layer) part("").open = true;
      draw();
    },
    save(file) {
      if (file) Object.assign(document.createElement("a"), { href: file.url, download: file.orig_name }).click();
    },
  };
}
