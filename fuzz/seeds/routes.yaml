backends:
  app: { url: "${env:V_APP}/base", timeout: 1m30s }
defaults: { backend: app }
/users/{id}.json: &own
  method: [GET, PATCH]
  x-condition: { user_id: "{{X-User-ID}}" }
  max_body_bytes: 1.5MiB
/v{n}/{id}:cancel/{*rest}:
  <<: *own
  rewrite: /users/{id}.json/{*rest}
  request_headers: { set: { X-Key: "Key ${env:V_KEY}" } }
/open/{*rest}: { public: true, rewrite: "/{*rest}", stream: true }
