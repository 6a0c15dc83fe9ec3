"""Each grant with Authlib: ISSUER=... CLIENT_SECRET=... python3 grants.py service|web|device"""

import os
import sys
import time

import requests
from authlib.common.security import generate_token
from authlib.integrations.requests_client import OAuth2Session, OAuthError
from authlib.jose import JsonWebKey, jwt
from authlib.oidc.core import CodeIDToken

server = requests.get(os.environ["ISSUER"] + "/.well-known/openid-configuration").json()


def session(**options):
    return OAuth2Session("python", os.environ["CLIENT_SECRET"], **options)


def service():
    token = session(scope="notes:read").fetch_token(server["token_endpoint"], grant_type="client_credentials")
    print("Granted", token["scope"])


def web():
    client = session(scope="openid email", redirect_uri="http://localhost:8000/callback", code_challenge_method="S256")
    verifier, nonce = generate_token(48), generate_token()
    url, state = client.create_authorization_url(server["authorization_endpoint"], code_verifier=verifier, nonce=nonce)
    print("Open", url, flush=True)
    callback = input("Paste the address that you were sent to: ")
    token = client.fetch_token(
        server["token_endpoint"], authorization_response=callback, state=state, code_verifier=verifier
    )

    claims = jwt.decode(
        token["id_token"],
        JsonWebKey.import_key_set(requests.get(server["jwks_uri"]).json()),
        claims_cls=CodeIDToken,
        claims_options={"iss": {"value": server["issuer"]}, "aud": {"value": "python"}},
        claims_params={"nonce": nonce, "client_id": "python", "access_token": token["access_token"]},
    )
    claims.validate()
    print("Signed in as", claims["email"])

    client.refresh_token(server["token_endpoint"])
    print("Refreshed for", client.get(server["userinfo_endpoint"]).json()["email"])


def device():
    client = session()
    # Authlib has no call for this first step.
    start = requests.post(
        server["device_authorization_endpoint"], {"scope": "openid email"}, auth=(client.client_id, client.client_secret)
    ).json()
    print("Open", start["verification_uri_complete"], flush=True)
    while not client.token:
        time.sleep(start["interval"])
        try:
            client.fetch_token(
                server["token_endpoint"],
                grant_type="urn:ietf:params:oauth:grant-type:device_code",
                device_code=start["device_code"],
            )
        except OAuthError as error:
            if error.error == "slow_down":
                start["interval"] += 5
            elif error.error != "authorization_pending":
                raise
    print("Signed in as", client.get(server["userinfo_endpoint"]).json()["email"])


{"service": service, "web": web, "device": device}[sys.argv[1]]()
