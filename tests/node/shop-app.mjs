// An Express app that streams, redirects and serves files, with Node's own keep-alive. Its argument is a port.
import express from "express";

const app = express();
const waiting = [];
let connections = 0;

app.get("/stream", (request, response) => {
  response.setHeader("Content-Type", request.query.kind);
  if (request.query.unbuffered) response.setHeader("X-Accel-Buffering", "no");
  response.write('{"n":1}\n');
  waiting.push(() => response.end('{"n":2}\n'));
});
app.post("/go-on", (_request, response) => response.json(waiting.shift()() && null));
app.use("/files", express.static(process.env.FILES));
app.get("/marked", (_request, response) => response.type("json").send('\ufeff{"a":1}'));
app.get("/fields", (request, response) => {
  const count = Number(request.query.count);
  for (let n = 0; n < count; n++) response.set(`X-Field-${n}`, "1");
  response.json(count);
});
app.get("/echo", (request, response) => response.json(request.query.q));
app.get("/items", (request, response) => {
  if (!request.path.endsWith("/")) return response.redirect(307, request.originalUrl.replace("/items", "/items/"));
  return response.set({ "X-Total-Count": "7", "Access-Control-Expose-Headers": "X-Total-Count" }).json("list_items");
});
app.post("/connection", (request, response) => response.json(request.socket.number));
app.get("/base{/*rest}", (request, response) => response.json([request.originalUrl, request.get("X-Forwarded-Prefix")]));

const server = app.listen(Number(process.argv[2]), "127.0.0.1");
server.on("connection", (socket) => (socket.number = ++connections));
