// An Express app that prints the route it chose and the values it read. Its arguments are a port,
// and `extended` for the parsers that read brackets in names and JSON of any type.
import express from "express";
import methodOverride from "method-override";
import multer from "multer";

// From the test: for each guarded route, the `field` that it reads and that field's `type`.
const guards = JSON.parse(process.env.GUARDS);
const extended = process.argv[3] === "extended";
const limit = "5mb";

const app = express();
app.set("query parser", extended ? "extended" : "simple");
app.use(express.urlencoded({ extended, limit }));
app.use(multer().any());
app.use(methodOverride("X-HTTP-Method-Override"));
app.use(methodOverride("_method"));
app.use(methodOverride((request) => request.body?._method));
app.use((request, _response, next) => {
  request.bodySource = request.body ? "form" : "json";
  next();
});
app.use(express.text({ type: "application/x-ndjson", limit }));
app.use(express.json({ type: extended ? () => true : "application/json", limit }));

function parsedLine(line) {
  try {
    return JSON.parse(line);
  } catch {
    return [];
  }
}

function find(request, field) {
  const { body } = request;
  const objects = typeof body === "string" ? body.split("\n").flatMap(parsedLine) : [body].flat();
  return {
    path: [request.params.value],
    query: [request.query[field]],
    header: [request.get(field)],
    [request.bodySource]: objects.map((object) => object?.[field]),
  };
}

function asText(value) {
  if (value === null) return null;
  return (typeof value === "string" ? value : JSON.stringify(value)).slice(0, 200).toWellFormed();
}

// Each value as it came, and as JavaScript converts it to a number.
function readings(request, { field, type }) {
  const converted = (value) =>
    type === "int" && typeof value !== "object" ? [Number(value), parseInt(value)].filter(Number.isFinite) : [];
  return Object.entries(find(request, field)).flatMap(([source, values]) =>
    values
      .flat()
      .filter((value) => value !== undefined)
      .flatMap((value) => [...new Set([value, ...converted(value)].map(asText))])
      .map((text) => [source, text]),
  );
}

const routes = [
  ...Object.keys(guards).map((route) => [[`/${route}`, `/${route}/:value`, `/${route}/:value/history`], route]),
  ["/admin/*rest", "admin"],
  ["/v2/audit-log", "audit"],
  [["/staff/2fa", "/staff/price-list", "/staff/docs/:rest"], "help"],
  ["/staff/*rest", "staff"],
  ["/notes/:rest", "notes"],
  ["/*rest", "public"],
];
for (const [patterns, route] of routes) {
  app.all(patterns, (request, response) => {
    const read = route in guards ? readings(request, guards[route]) : [];
    console.log(JSON.stringify({ case: request.get("X-Case"), method: request.method, route, read }));
    response.send("done");
  });
}

app.listen(Number(process.argv[2]), "127.0.0.1");
