CREATE TABLE "Instance" (
    "id" INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
    "dataKey" BLOB NOT NULL,
    "revision" BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE "Change" (
    "revision" BIGINT NOT NULL PRIMARY KEY,
    "subjects" TEXT NOT NULL,
    "expiresAt" DATETIME NOT NULL
);

CREATE TABLE "Setting" (
    "name" TEXT NOT NULL PRIMARY KEY,
    "value" TEXT NOT NULL,
    "declared" BOOLEAN NOT NULL
);

CREATE TABLE "Api" (
    "identifier" TEXT NOT NULL PRIMARY KEY,
    "definition" TEXT NOT NULL,
    "declared" BOOLEAN NOT NULL
);

CREATE TABLE "Role" (
    "name" TEXT NOT NULL PRIMARY KEY,
    "definition" TEXT NOT NULL,
    "declared" BOOLEAN NOT NULL
);

CREATE TABLE "Client" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "name" TEXT NOT NULL,
    "metadata" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "disabled" BOOLEAN NOT NULL DEFAULT false,
    "epoch" TEXT NOT NULL,
    "registrationTokenHash" TEXT,
    "createdAt" DATETIME NOT NULL,
    "expiresAt" DATETIME
);

CREATE TABLE "ClientSecret" (
    "clientId" TEXT NOT NULL,
    "hash" TEXT NOT NULL,
    "createdAt" DATETIME NOT NULL,
    "expiresAt" DATETIME,
    "lastUsedAt" DATETIME,

    PRIMARY KEY ("clientId", "hash"),
    CONSTRAINT "ClientSecret_clientId_fkey" FOREIGN KEY ("clientId") REFERENCES "Client" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "ClientAddress" (
    "clientId" TEXT NOT NULL,
    "network" TEXT NOT NULL,
    "expiresAt" DATETIME NOT NULL,

    PRIMARY KEY ("clientId", "network"),
    CONSTRAINT "ClientAddress_clientId_fkey" FOREIGN KEY ("clientId") REFERENCES "Client" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "User" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "email" TEXT,
    "emailKey" TEXT,
    "username" TEXT,
    "usernameKey" TEXT,
    "name" TEXT,
    "emailVerified" BOOLEAN NOT NULL DEFAULT false,
    "passwordHash" TEXT,
    "disabled" BOOLEAN NOT NULL DEFAULT false,
    "declared" BOOLEAN NOT NULL DEFAULT false,
    "createdAt" DATETIME NOT NULL
);

CREATE TABLE "UserRole" (
    "userId" TEXT NOT NULL,
    "role" TEXT NOT NULL,

    PRIMARY KEY ("userId", "role"),
    CONSTRAINT "UserRole_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "Consent" (
    "userId" TEXT NOT NULL,
    "clientId" TEXT NOT NULL,
    "scope" TEXT NOT NULL,
    "createdAt" DATETIME NOT NULL,

    PRIMARY KEY ("userId", "clientId", "scope"),
    CONSTRAINT "Consent_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE,
    CONSTRAINT "Consent_clientId_fkey" FOREIGN KEY ("clientId") REFERENCES "Client" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "Session" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "cookieHash" TEXT NOT NULL,
    "formerCookieHash" TEXT,
    "userId" TEXT NOT NULL,
    "amr" TEXT NOT NULL,
    "authTime" DATETIME NOT NULL,
    "address" TEXT NOT NULL,
    "userAgent" TEXT NOT NULL,
    "expiresAt" DATETIME NOT NULL,
    CONSTRAINT "Session_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "SessionClient" (
    "sessionId" TEXT NOT NULL,
    "clientId" TEXT NOT NULL,

    PRIMARY KEY ("sessionId", "clientId"),
    CONSTRAINT "SessionClient_sessionId_fkey" FOREIGN KEY ("sessionId") REFERENCES "Session" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "Grant" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "userId" TEXT NOT NULL,
    "clientId" TEXT NOT NULL,
    "clientEpoch" TEXT NOT NULL,
    "sessionId" TEXT,
    "scope" TEXT NOT NULL,
    "resources" TEXT NOT NULL,
    "createdAt" DATETIME NOT NULL,
    "expiresAt" DATETIME NOT NULL,
    CONSTRAINT "Grant_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE,
    CONSTRAINT "Grant_sessionId_fkey" FOREIGN KEY ("sessionId") REFERENCES "Session" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "Artifact" (
    "hash" TEXT NOT NULL PRIMARY KEY,
    "kind" TEXT NOT NULL,
    "payload" BLOB NOT NULL,
    "grantId" TEXT,
    "userCodeHash" TEXT,
    "consumedAt" DATETIME,
    "polledAt" DATETIME,
    "expiresAt" DATETIME NOT NULL
);

CREATE TABLE "RevokedToken" (
    "jti" TEXT NOT NULL PRIMARY KEY,
    "expiresAt" DATETIME NOT NULL
);

CREATE TABLE "SpentValue" (
    "hash" TEXT NOT NULL PRIMARY KEY,
    "expiresAt" DATETIME NOT NULL
);

CREATE TABLE "SigningKey" (
    "kid" TEXT NOT NULL PRIMARY KEY,
    "alg" TEXT NOT NULL,
    "privateJwk" BLOB NOT NULL,
    "createdAt" DATETIME NOT NULL,
    "knownAt" DATETIME NOT NULL,
    "signsFrom" DATETIME,
    "signsUntil" DATETIME
);

CREATE TABLE "Throttle" (
    "hash" TEXT NOT NULL PRIMARY KEY,
    "count" INTEGER NOT NULL,
    "expiresAt" DATETIME NOT NULL
);

CREATE TABLE "Delivery" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "kind" TEXT NOT NULL,
    "payload" BLOB NOT NULL,
    "attempts" INTEGER NOT NULL DEFAULT 0,
    "dueAt" DATETIME NOT NULL,
    "expiresAt" DATETIME NOT NULL
);

CREATE TABLE "Event" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "at" DATETIME NOT NULL,
    "type" TEXT NOT NULL,
    "outcome" TEXT NOT NULL,
    "reason" TEXT,
    "detail" TEXT,
    "clientId" TEXT,
    "userId" TEXT,
    "address" TEXT,
    "requestId" TEXT,
    "count" INTEGER NOT NULL DEFAULT 1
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
