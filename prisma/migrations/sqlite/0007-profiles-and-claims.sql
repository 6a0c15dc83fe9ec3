-- AlterTable
ALTER TABLE "User" ADD COLUMN "issuedUsername" TEXT;
ALTER TABLE "User" ADD COLUMN "profile" TEXT;
ALTER TABLE "User" ADD COLUMN "updatedAt" DATETIME;
ALTER TABLE "User" ADD COLUMN "usernameChosen" BOOLEAN;

-- AlterTable
ALTER TABLE "Identity" ADD COLUMN "profile" TEXT;

-- AlterTable
ALTER TABLE "SessionClient" ADD COLUMN "noBackchannel" BOOLEAN;

-- AlterTable
ALTER TABLE "Grant" ADD COLUMN "claims" TEXT;

CREATE TABLE "Scope" (
    "name" TEXT NOT NULL PRIMARY KEY,
    "definition" TEXT NOT NULL,
    "declared" BOOLEAN NOT NULL
);

CREATE TABLE "IssuedUsername" (
    "hash" TEXT NOT NULL PRIMARY KEY,
    "userId" TEXT NOT NULL
);

CREATE TABLE "Picture" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "userId" TEXT NOT NULL,
    "type" TEXT NOT NULL,
    "content" BLOB NOT NULL,
    CONSTRAINT "Picture_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE UNIQUE INDEX "Picture_userId_key" ON "Picture"("userId");

-- Earlier versions did not record which usernames they had issued, so assume that they issued all.
UPDATE "User" SET "issuedUsername" = "username" WHERE "username" IS NOT NULL;

-- A username without its punctuation is now a search term, by which look-alikes are found.
INSERT INTO "UserTerm" ("term", "userId")
SELECT replace(replace(replace("usernameKey", '.', ''), '_', ''), '-', ''), "id" FROM "User"
WHERE replace(replace(replace("usernameKey", '.', ''), '_', ''), '-', '') NOT IN ("usernameKey", '')
ON CONFLICT DO NOTHING;
