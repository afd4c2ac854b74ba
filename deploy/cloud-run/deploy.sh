#!/usr/bin/env bash
# Deploys the gateway to Cloud Run with its push subscription. Safe to run again.
# docs/deployment.md lists the variables and what must exist first.
set -euo pipefail

: "${PROJECT:?}" "${REGION:?}" "${IMAGE:?}" "${ROUTES_BUCKET:?}" "${TOPIC:?}"
: "${JWT_PUBLIC_JWKS_URL:?}" "${JWT_ISSUER:?}" "${JWT_AUDIENCE:?}"
: "${NETWORK:=default}" "${SUBNET:=default}"
export CLOUDSDK_CORE_PROJECT=$PROJECT

runtime_account=api-gateway@$PROJECT.iam.gserviceaccount.com
push_account=api-gateway-push@$PROJECT.iam.gserviceaccount.com
# Each region has its own Redis, so each needs its own copy of every event.
subscription=api-gateway-$REGION

for account in "$runtime_account" "$push_account"; do
    gcloud iam service-accounts describe "$account" >/dev/null 2>&1 ||
        gcloud iam service-accounts create "${account%@*}"
done

for secret in api-gateway-admin-token api-gateway-metrics-token; do
    gcloud secrets describe "$secret" >/dev/null 2>&1 ||
        od -An -N32 -tx1 /dev/urandom | tr -d ' \n' | gcloud secrets create "$secret" --data-file=-
done

for secret in api-gateway-redis-url api-gateway-admin-token api-gateway-metrics-token; do
    gcloud secrets add-iam-policy-binding "$secret" \
        --member="serviceAccount:$runtime_account" --role=roles/secretmanager.secretAccessor >/dev/null
done
gcloud storage buckets add-iam-policy-binding "gs://$ROUTES_BUCKET" \
    --member="serviceAccount:$runtime_account" --role=roles/storage.objectViewer >/dev/null

# Lets Pub/Sub sign push tokens as the push account.
project_number=$(gcloud projects describe "$PROJECT" --format='value(projectNumber)')
gcloud iam service-accounts add-iam-policy-binding "$push_account" \
    --member="serviceAccount:service-$project_number@gcp-sa-pubsub.iam.gserviceaccount.com" \
    --role=roles/iam.serviceAccountTokenCreator >/dev/null

service=$(<"$(dirname "$0")/service.yaml")
for name in PROJECT IMAGE NETWORK SUBNET ROUTES_BUCKET JWT_PUBLIC_JWKS_URL JWT_ISSUER JWT_AUDIENCE; do
    service=${service//"\${$name}"/"${!name}"}
done
rendered=$(mktemp)
trap 'rm -f "$rendered"' EXIT
printf '%s\n' "$service" >"$rendered"
gcloud run services replace "$rendered" --region="$REGION"

url=$(gcloud run services describe api-gateway --region="$REGION" --format='value(status.url)')
push=(
    --push-endpoint="$url/events/pubsub"
    --push-auth-service-account="$push_account"
    --push-auth-token-audience=api-gateway-events
    --ack-deadline=30 --min-retry-delay=1s --max-retry-delay=30s --expiration-period=never
)
if gcloud pubsub subscriptions describe "$subscription" >/dev/null 2>&1; then
    gcloud pubsub subscriptions update "$subscription" "${push[@]}"
else
    gcloud pubsub subscriptions create "$subscription" --topic="$TOPIC" "${push[@]}"
fi
echo "$url"
