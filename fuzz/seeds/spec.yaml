swagger: "2.0"
basePath: /v1
securityDefinitions: { o: { type: oauth2 }, b: { type: basic }, k: { type: apiKey, in: header, name: X-API-Key } }
security: [{ o: [a] }, { o: [b] }, { k: [] }]
paths:
  /{+name}:cancel: { post: { security: [{ b: [] }] } }
  /{name=projects/*/keys/**}: { get: { x-required-permission: null } }
  /a{x}/{y}.json: { get: { x-public: true } }
  /{x}b/{a}-{b}: { get: { parameters: [{ name: x, in: path, pattern: "^a/[^/]+$" }] } }
  /me: { get: { x-condition: { user_id: "{{X-User-ID}}" } } }
