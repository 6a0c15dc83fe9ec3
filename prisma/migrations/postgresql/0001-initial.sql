CREATE TABLE "Instance" (
    "id" INTEGER NOT NULL,
    "dataKey" BYTEA NOT NULL,
    "revision" BIGINT NOT NULL DEFAULT 0,

    CONSTRAINT "Instance_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "Change" (
    "revision" BIGINT NOT NULL,
    "subjects" TEXT NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "Change_pkey" PRIMARY KEY ("revision")
);

CREATE TABLE "Setting" (
    "name" TEXT NOT NULL,
    "value" TEXT NOT NULL,
    "declared" BOOLEAN NOT NULL,

    CONSTRAINT "Setting_pkey" PRIMARY KEY ("name")
);

CREATE TABLE "Api" (
    "identifier" TEXT NOT NULL,
    "definition" TEXT NOT NULL,
    "declared" BOOLEAN NOT NULL,

    CONSTRAINT "Api_pkey" PRIMARY KEY ("identifier")
);

CREATE TABLE "Role" (
    "name" TEXT NOT NULL,
    "definition" TEXT NOT NULL,
    "declared" BOOLEAN NOT NULL,

    CONSTRAINT "Role_pkey" PRIMARY KEY ("name")
);

CREATE TABLE "Client" (
    "id" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "metadata" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "disabled" BOOLEAN NOT NULL DEFAULT false,
    "epoch" TEXT NOT NULL,
    "registrationTokenHash" TEXT,
    "createdAt" TIMESTAMP(3) NOT NULL,
    "expiresAt" TIMESTAMP(3),

    CONSTRAINT "Client_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "ClientSecret" (
    "clientId" TEXT NOT NULL,
    "hash" TEXT NOT NULL,
    "createdAt" TIMESTAMP(3) NOT NULL,
    "expiresAt" TIMESTAMP(3),
    "lastUsedAt" TIMESTAMP(3),

    CONSTRAINT "ClientSecret_pkey" PRIMARY KEY ("clientId","hash")
);

CREATE TABLE "ClientAddress" (
    "clientId" TEXT NOT NULL,
    "network" TEXT NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "ClientAddress_pkey" PRIMARY KEY ("clientId","network")
);

CREATE TABLE "User" (
    "id" TEXT NOT NULL,
    "email" TEXT,
    "emailKey" TEXT,
    "username" TEXT,
    "usernameKey" TEXT,
    "name" TEXT,
    "emailVerified" BOOLEAN NOT NULL DEFAULT false,
    "passwordHash" TEXT,
    "disabled" BOOLEAN NOT NULL DEFAULT false,
    "declared" BOOLEAN NOT NULL DEFAULT false,
    "createdAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "User_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "UserRole" (
    "userId" TEXT NOT NULL,
    "role" TEXT NOT NULL,

    CONSTRAINT "UserRole_pkey" PRIMARY KEY ("userId","role")
);

CREATE TABLE "Consent" (
    "userId" TEXT NOT NULL,
    "clientId" TEXT NOT NULL,
    "scope" TEXT NOT NULL,
    "createdAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "Consent_pkey" PRIMARY KEY ("userId","clientId","scope")
);

CREATE TABLE "Session" (
    "id" TEXT NOT NULL,
    "cookieHash" TEXT NOT NULL,
    "formerCookieHash" TEXT,
    "userId" TEXT NOT NULL,
    "amr" TEXT NOT NULL,
    "authTime" TIMESTAMP(3) NOT NULL,
    "address" TEXT NOT NULL,
    "userAgent" TEXT NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "Session_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "SessionClient" (
    "sessionId" TEXT NOT NULL,
    "clientId" TEXT NOT NULL,

    CONSTRAINT "SessionClient_pkey" PRIMARY KEY ("sessionId","clientId")
);

CREATE TABLE "Grant" (
    "id" TEXT NOT NULL,
    "userId" TEXT NOT NULL,
    "clientId" TEXT NOT NULL,
    "clientEpoch" TEXT NOT NULL,
    "sessionId" TEXT,
    "scope" TEXT NOT NULL,
    "resources" TEXT NOT NULL,
    "createdAt" TIMESTAMP(3) NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "Grant_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "Artifact" (
    "hash" TEXT NOT NULL,
    "kind" TEXT NOT NULL,
    "payload" BYTEA NOT NULL,
    "grantId" TEXT,
    "userCodeHash" TEXT,
    "consumedAt" TIMESTAMP(3),
    "polledAt" TIMESTAMP(3),
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "Artifact_pkey" PRIMARY KEY ("hash")
);

CREATE TABLE "RevokedToken" (
    "jti" TEXT NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "RevokedToken_pkey" PRIMARY KEY ("jti")
);

CREATE TABLE "SpentValue" (
    "hash" TEXT NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "SpentValue_pkey" PRIMARY KEY ("hash")
);

CREATE TABLE "SigningKey" (
    "kid" TEXT NOT NULL,
    "alg" TEXT NOT NULL,
    "privateJwk" BYTEA NOT NULL,
    "createdAt" TIMESTAMP(3) NOT NULL,
    "knownAt" TIMESTAMP(3) NOT NULL,
    "signsFrom" TIMESTAMP(3),
    "signsUntil" TIMESTAMP(3),

    CONSTRAINT "SigningKey_pkey" PRIMARY KEY ("kid")
);

CREATE TABLE "Throttle" (
    "hash" TEXT NOT NULL,
    "count" INTEGER NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "Throttle_pkey" PRIMARY KEY ("hash")
);

CREATE TABLE "Delivery" (
    "id" TEXT NOT NULL,
    "kind" TEXT NOT NULL,
    "payload" BYTEA NOT NULL,
    "attempts" INTEGER NOT NULL DEFAULT 0,
    "dueAt" TIMESTAMP(3) NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "Delivery_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "Event" (
    "id" TEXT NOT NULL,
    "at" TIMESTAMP(3) NOT NULL,
    "type" TEXT NOT NULL,
    "outcome" TEXT NOT NULL,
    "reason" TEXT,
    "detail" TEXT,
    "clientId" TEXT,
    "userId" TEXT,
    "address" TEXT,
    "requestId" TEXT,
    "count" INTEGER NOT NULL DEFAULT 1,

    CONSTRAINT "Event_pkey" PRIMARY KEY ("id")
);

CREATE INDEX "Change_expiresAt_idx" ON "Change"("expiresAt");

CREATE INDEX "Client_expiresAt_idx" ON "Client"("expiresAt");

CREATE INDEX "ClientAddress_expiresAt_idx" ON "ClientAddress"("expiresAt");

CREATE UNIQUE INDEX "User_emailKey_key" ON "User"("emailKey");

CREATE UNIQUE INDEX "User_usernameKey_key" ON "User"("usernameKey");

CREATE INDEX "UserRole_role_idx" ON "UserRole"("role");

CREATE INDEX "Consent_clientId_idx" ON "Consent"("clientId");

CREATE UNIQUE INDEX "Session_cookieHash_key" ON "Session"("cookieHash");

CREATE UNIQUE INDEX "Session_formerCookieHash_key" ON "Session"("formerCookieHash");

CREATE INDEX "Session_userId_idx" ON "Session"("userId");

CREATE INDEX "Session_expiresAt_idx" ON "Session"("expiresAt");

CREATE INDEX "Grant_userId_clientId_idx" ON "Grant"("userId", "clientId");

CREATE INDEX "Grant_sessionId_idx" ON "Grant"("sessionId");

CREATE INDEX "Grant_expiresAt_idx" ON "Grant"("expiresAt");

CREATE UNIQUE INDEX "Artifact_userCodeHash_key" ON "Artifact"("userCodeHash");

CREATE INDEX "Artifact_grantId_idx" ON "Artifact"("grantId");

CREATE INDEX "Artifact_expiresAt_idx" ON "Artifact"("expiresAt");

CREATE INDEX "RevokedToken_expiresAt_idx" ON "RevokedToken"("expiresAt");

CREATE INDEX "SpentValue_expiresAt_idx" ON "SpentValue"("expiresAt");

CREATE INDEX "Throttle_expiresAt_idx" ON "Throttle"("expiresAt");

CREATE INDEX "Delivery_dueAt_idx" ON "Delivery"("dueAt");

CREATE INDEX "Delivery_expiresAt_idx" ON "Delivery"("expiresAt");

CREATE INDEX "Event_at_idx" ON "Event"("at");

CREATE INDEX "Event_clientId_at_idx" ON "Event"("clientId", "at");

CREATE INDEX "Event_userId_at_idx" ON "Event"("userId", "at");

CREATE INDEX "Event_requestId_idx" ON "Event"("requestId");

ALTER TABLE "ClientSecret" ADD CONSTRAINT "ClientSecret_clientId_fkey" FOREIGN KEY ("clientId") REFERENCES "Client"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "ClientAddress" ADD CONSTRAINT "ClientAddress_clientId_fkey" FOREIGN KEY ("clientId") REFERENCES "Client"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "UserRole" ADD CONSTRAINT "UserRole_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "Consent" ADD CONSTRAINT "Consent_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "Consent" ADD CONSTRAINT "Consent_clientId_fkey" FOREIGN KEY ("clientId") REFERENCES "Client"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "Session" ADD CONSTRAINT "Session_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "SessionClient" ADD CONSTRAINT "SessionClient_sessionId_fkey" FOREIGN KEY ("sessionId") REFERENCES "Session"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "Grant" ADD CONSTRAINT "Grant_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "Grant" ADD CONSTRAINT "Grant_sessionId_fkey" FOREIGN KEY ("sessionId") REFERENCES "Session"("id") ON DELETE CASCADE ON UPDATE CASCADE;
