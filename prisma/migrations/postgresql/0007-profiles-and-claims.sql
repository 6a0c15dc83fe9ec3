-- AlterTable
ALTER TABLE "User" ADD COLUMN     "issuedUsername" TEXT,
ADD COLUMN     "profile" TEXT,
ADD COLUMN     "updatedAt" TIMESTAMP(3),
ADD COLUMN     "usernameChosen" BOOLEAN;

-- AlterTable
ALTER TABLE "Identity" ADD COLUMN     "profile" TEXT;

-- AlterTable
ALTER TABLE "SessionClient" ADD COLUMN     "noBackchannel" BOOLEAN;

-- AlterTable
ALTER TABLE "Grant" ADD COLUMN     "claims" TEXT;

CREATE TABLE "Scope" (
    "name" TEXT NOT NULL,
    "definition" TEXT NOT NULL,
    "declared" BOOLEAN NOT NULL,

    CONSTRAINT "Scope_pkey" PRIMARY KEY ("name")
);

CREATE TABLE "IssuedUsername" (
    "hash" TEXT NOT NULL,
    "userId" TEXT NOT NULL,

    CONSTRAINT "IssuedUsername_pkey" PRIMARY KEY ("hash")
);

CREATE TABLE "Picture" (
    "id" TEXT NOT NULL,
    "userId" TEXT NOT NULL,
    "type" TEXT NOT NULL,
    "content" BYTEA NOT NULL,

    CONSTRAINT "Picture_pkey" PRIMARY KEY ("id")
);

CREATE UNIQUE INDEX "Picture_userId_key" ON "Picture"("userId");

ALTER TABLE "Picture" ADD CONSTRAINT "Picture_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User"("id") ON DELETE CASCADE ON UPDATE CASCADE;

-- Earlier versions did not record which usernames they had issued, so assume that they issued all.
UPDATE "User" SET "issuedUsername" = "username" WHERE "username" IS NOT NULL;

-- A username without its punctuation is now a search term, by which look-alikes are found.
INSERT INTO "UserTerm" ("term", "userId")
SELECT replace(replace(replace("usernameKey", '.', ''), '_', ''), '-', ''), "id" FROM "User"
WHERE replace(replace(replace("usernameKey", '.', ''), '_', ''), '-', '') NOT IN ("usernameKey", '')
ON CONFLICT DO NOTHING;
