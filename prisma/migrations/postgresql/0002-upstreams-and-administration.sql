-- DropForeignKey
ALTER TABLE "ClientAddress" DROP CONSTRAINT "ClientAddress_clientId_fkey";

-- DropIndex
DROP INDEX "UserRole_role_idx";

-- DropIndex
DROP INDEX "Delivery_dueAt_idx";

-- AlterTable
ALTER TABLE "UserRole" DROP CONSTRAINT "UserRole_pkey",
ADD COLUMN     "upstreamId" TEXT NOT NULL DEFAULT '',
ADD CONSTRAINT "UserRole_pkey" PRIMARY KEY ("userId", "role", "upstreamId");

-- AlterTable
ALTER TABLE "Session" ADD COLUMN     "authTimeKnown" BOOLEAN NOT NULL DEFAULT true,
ADD COLUMN     "upstreamId" TEXT;

-- AlterTable
ALTER TABLE "Grant" ADD COLUMN     "upstreamId" TEXT;

-- AlterTable
ALTER TABLE "Event" ADD COLUMN     "actor" TEXT,
ADD COLUMN     "actorId" TEXT,
ADD COLUMN     "changes" TEXT,
ADD COLUMN     "subject" TEXT;

CREATE TABLE "KnownAddress" (
    "owner" TEXT NOT NULL,
    "network" TEXT NOT NULL,
    "expiresAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "KnownAddress_pkey" PRIMARY KEY ("owner","network")
);

CREATE TABLE "UserTerm" (
    "term" TEXT COLLATE "C" NOT NULL,
    "userId" TEXT NOT NULL,

    CONSTRAINT "UserTerm_pkey" PRIMARY KEY ("term","userId")
);

CREATE TABLE "Upstream" (
    "id" TEXT NOT NULL,
    "definition" BYTEA NOT NULL,
    "source" TEXT NOT NULL,
    "disabled" BOOLEAN NOT NULL,
    "hides" TEXT,

    CONSTRAINT "Upstream_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "DeclaredDisabled" (
    "subject" TEXT NOT NULL,

    CONSTRAINT "DeclaredDisabled_pkey" PRIMARY KEY ("subject")
);

CREATE TABLE "Identity" (
    "issuer" TEXT NOT NULL,
    "subject" TEXT NOT NULL,
    "userId" TEXT NOT NULL,
    "upstreamId" TEXT NOT NULL,
    "email" TEXT,
    "emailVerified" BOOLEAN NOT NULL,
    "createdAt" TIMESTAMP(3) NOT NULL,
    "lastUsedAt" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "Identity_pkey" PRIMARY KEY ("issuer","subject")
);

CREATE TABLE "Webhook" (
    "id" TEXT NOT NULL,
    "definition" BYTEA NOT NULL,
    "declared" BOOLEAN NOT NULL,
    "disabled" BOOLEAN NOT NULL,

    CONSTRAINT "Webhook_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "HourlyTotal" (
    "hour" TIMESTAMP(3) NOT NULL,
    "series" TEXT NOT NULL,
    "count" BIGINT NOT NULL,

    CONSTRAINT "HourlyTotal_pkey" PRIMARY KEY ("hour","series")
);

CREATE INDEX "KnownAddress_expiresAt_idx" ON "KnownAddress"("expiresAt");

CREATE INDEX "UserTerm_userId_idx" ON "UserTerm"("userId");

CREATE INDEX "Identity_userId_idx" ON "Identity"("userId");

CREATE INDEX "Client_createdAt_id_idx" ON "Client"("createdAt", "id");

CREATE INDEX "User_createdAt_id_idx" ON "User"("createdAt", "id");

CREATE INDEX "UserRole_role_userId_idx" ON "UserRole"("role", "userId");

CREATE INDEX "Delivery_kind_dueAt_idx" ON "Delivery"("kind", "dueAt");

CREATE INDEX "Event_type_at_idx" ON "Event"("type", "at");

CREATE INDEX "Event_outcome_at_idx" ON "Event"("outcome", "at");

CREATE INDEX "Event_clientId_outcome_at_idx" ON "Event"("clientId", "outcome", "at");

CREATE INDEX "Event_userId_outcome_at_idx" ON "Event"("userId", "outcome", "at");

CREATE INDEX "Event_subject_at_idx" ON "Event"("subject", "at");

CREATE INDEX "User_declared_idx" ON "User"("declared");

ALTER TABLE "UserTerm" ADD CONSTRAINT "UserTerm_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "Identity" ADD CONSTRAINT "Identity_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User"("id") ON DELETE CASCADE ON UPDATE CASCADE;

INSERT INTO "KnownAddress" SELECT 'client ' || "clientId", "network", "expiresAt" FROM "ClientAddress";
DROP TABLE "ClientAddress";

INSERT INTO "UserTerm"
SELECT DISTINCT "term", "id" FROM "User", unnest(
    ARRAY["emailKey", split_part("emailKey", '@', 2), "usernameKey", lower("name")]
    || (string_to_array(lower("name"), ' '))[2:]
) AS "term" WHERE "term" <> '';
