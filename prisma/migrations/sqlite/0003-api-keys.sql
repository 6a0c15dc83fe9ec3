CREATE TABLE "ApiKey" (
    "id" TEXT NOT NULL PRIMARY KEY,
    "name" TEXT NOT NULL,
    "kind" TEXT NOT NULL,
    "userId" TEXT,
    "clientId" TEXT,
    "scope" TEXT NOT NULL,
    "allowedIps" TEXT NOT NULL,
    "rateLimit" INTEGER,
    "secrets" BLOB NOT NULL,
    "disabled" BOOLEAN NOT NULL,
    "createdAt" DATETIME NOT NULL,
    "expiresAt" DATETIME,
    "lastUsedAt" DATETIME,
    "lastUsedFrom" TEXT,
    CONSTRAINT "ApiKey_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User" ("id") ON DELETE CASCADE ON UPDATE CASCADE,
    CONSTRAINT "ApiKey_clientId_fkey" FOREIGN KEY ("clientId") REFERENCES "Client" ("id") ON DELETE CASCADE ON UPDATE CASCADE
);

CREATE INDEX "ApiKey_userId_idx" ON "ApiKey"("userId");

CREATE INDEX "ApiKey_clientId_idx" ON "ApiKey"("clientId");

CREATE INDEX "ApiKey_createdAt_id_idx" ON "ApiKey"("createdAt", "id");
