-- AlterTable
ALTER TABLE "Session" ADD COLUMN "upstreamId" TEXT;

CREATE TABLE "Upstream" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "definition" BLOB NOT NULL,
    "source" TEXT NOT NULL,
    "disabled" BOOLEAN NOT NULL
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
CREATE INDEX "UserRole_role_idx" ON "UserRole"("role");
PRAGMA foreign_keys=ON;
PRAGMA defer_foreign_keys=OFF;

CREATE INDEX "Identity_userId_idx" ON "Identity"("userId");
