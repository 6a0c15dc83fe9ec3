-- DropIndex
DROP INDEX "ClientAddress_expiresAt_idx";

-- DropIndex
DROP INDEX "Delivery_dueAt_idx";

-- AlterTable
ALTER TABLE "Grant" ADD COLUMN "upstreamId" TEXT;

-- AlterTable
ALTER TABLE "Event" ADD COLUMN "actor" TEXT;
ALTER TABLE "Event" ADD COLUMN "actorId" TEXT;
ALTER TABLE "Event" ADD COLUMN "changes" TEXT;
ALTER TABLE "Event" ADD COLUMN "subject" TEXT;

CREATE TABLE "KnownAddress" (
    "owner" TEXT NOT NULL,
    "network" TEXT NOT NULL,
    "expiresAt" DATETIME NOT NULL,

    PRIMARY KEY ("owner", "network")
);

CREATE TABLE "UserTerm" (
    "term" TEXT NOT NULL,
    "userId" TEXT NOT NULL,

    PRIMARY KEY ("term", "userId"),
    CONSTRAINT "UserTerm_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "Upstream" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "definition" BLOB NOT NULL,
    "source" TEXT NOT NULL,
    "disabled" BOOLEAN NOT NULL,
    "hides" TEXT
);

CREATE TABLE "DeclaredDisabled" (
    "subject" TEXT NOT NULL PRIMARY KEY
);

CREATE TABLE "Identity" (
    "issuer" TEXT NOT NULL,
    "subject" TEXT NOT NULL,
    "userId" TEXT NOT NULL,
    "upstreamId" TEXT NOT NULL,
    "email" TEXT,
    "emailVerified" BOOLEAN NOT NULL,
    "createdAt" DATETIME NOT NULL,
    "lastUsedAt" DATETIME NOT NULL,

    PRIMARY KEY ("issuer", "subject"),
    CONSTRAINT "Identity_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE TABLE "Webhook" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "definition" BLOB NOT NULL,
    "declared" BOOLEAN NOT NULL,
    "disabled" BOOLEAN NOT NULL
);

CREATE TABLE "HourlyTotal" (
    "hour" DATETIME NOT NULL,
    "series" TEXT NOT NULL,
    "count" BIGINT NOT NULL,

    PRIMARY KEY ("hour", "series")
);

-- RedefineTables
PRAGMA defer_foreign_keys=ON;
PRAGMA foreign_keys=OFF;
CREATE TABLE "new_UserRole" (
    "userId" TEXT NOT NULL,
    "role" TEXT NOT NULL,
    "upstreamId" TEXT NOT NULL DEFAULT '',

    PRIMARY KEY ("userId", "role", "upstreamId"),
    CONSTRAINT "UserRole_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);
INSERT INTO "new_UserRole" ("role", "userId") SELECT "role", "userId" FROM "UserRole";
DROP TABLE "UserRole";
ALTER TABLE "new_UserRole" RENAME TO "UserRole";
CREATE INDEX "UserRole_role_userId_idx" ON "UserRole"("role", "userId");
CREATE TABLE "new_Session" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "cookieHash" TEXT NOT NULL,
    "formerCookieHash" TEXT,
    "userId" TEXT NOT NULL,
    "amr" TEXT NOT NULL,
    "upstreamId" TEXT,
    "authTime" DATETIME NOT NULL,
    "authTimeKnown" BOOLEAN NOT NULL DEFAULT true,
    "address" TEXT NOT NULL,
    "userAgent" TEXT NOT NULL,
    "expiresAt" DATETIME NOT NULL,
    CONSTRAINT "Session_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);
INSERT INTO "new_Session" ("address", "amr", "authTime", "cookieHash", "expiresAt", "formerCookieHash", "id", "userAgent", "userId") SELECT "address", "amr", "authTime", "cookieHash", "expiresAt", "formerCookieHash", "id", "userAgent", "userId" FROM "Session";
DROP TABLE "Session";
ALTER TABLE "new_Session" RENAME TO "Session";
CREATE UNIQUE INDEX "Session_cookieHash_key" ON "Session"("cookieHash");
CREATE UNIQUE INDEX "Session_formerCookieHash_key" ON "Session"("formerCookieHash");
CREATE INDEX "Session_userId_idx" ON "Session"("userId");
CREATE INDEX "Session_expiresAt_idx" ON "Session"("expiresAt");
PRAGMA foreign_keys=ON;
PRAGMA defer_foreign_keys=OFF;

CREATE INDEX "KnownAddress_expiresAt_idx" ON "KnownAddress"("expiresAt");

CREATE INDEX "UserTerm_userId_idx" ON "UserTerm"("userId");

CREATE INDEX "Identity_userId_idx" ON "Identity"("userId");

CREATE INDEX "Client_createdAt_id_idx" ON "Client"("createdAt", "id");

CREATE INDEX "User_createdAt_id_idx" ON "User"("createdAt", "id");

CREATE INDEX "Delivery_kind_dueAt_idx" ON "Delivery"("kind", "dueAt");

CREATE INDEX "Event_type_at_idx" ON "Event"("type", "at");

CREATE INDEX "Event_outcome_at_idx" ON "Event"("outcome", "at");

CREATE INDEX "Event_clientId_outcome_at_idx" ON "Event"("clientId", "outcome", "at");

CREATE INDEX "Event_userId_outcome_at_idx" ON "Event"("userId", "outcome", "at");

CREATE INDEX "Event_subject_at_idx" ON "Event"("subject", "at");

CREATE INDEX "User_declared_idx" ON "User"("declared");

INSERT INTO "KnownAddress" SELECT 'client ' || "clientId", "network", "expiresAt" FROM "ClientAddress";
DROP TABLE "ClientAddress";

WITH RECURSIVE "endings" ("term", "id") AS (
    SELECT lower("name"), "id" FROM "User"
    UNION SELECT substr("term", instr("term", ' ') + 1), "id" FROM "endings" WHERE instr("term", ' ') > 0
)
INSERT INTO "UserTerm" SELECT * FROM (
    SELECT "term", "id" FROM "endings"
    UNION SELECT "emailKey", "id" FROM "User"
    UNION SELECT substr("emailKey", instr("emailKey", '@') + 1), "id" FROM "User"
    UNION SELECT "usernameKey", "id" FROM "User"
) WHERE "term" <> '';
