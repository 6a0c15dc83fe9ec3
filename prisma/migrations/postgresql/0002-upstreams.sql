-- AlterTable
ALTER TABLE "UserRole" DROP CONSTRAINT "UserRole_pkey",
ADD COLUMN     "upstreamId" TEXT NOT NULL DEFAULT '',
ADD CONSTRAINT "UserRole_pkey" PRIMARY KEY ("userId", "role", "upstreamId");

-- AlterTable
ALTER TABLE "Session" ADD COLUMN     "upstreamId" TEXT;

CREATE TABLE "Upstream" (
    "id" TEXT NOT NULL,
    "definition" BYTEA NOT NULL,
    "source" TEXT NOT NULL,
    "disabled" BOOLEAN NOT NULL,

    CONSTRAINT "Upstream_pkey" PRIMARY KEY ("id")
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

CREATE INDEX "Identity_userId_idx" ON "Identity"("userId");

ALTER TABLE "Identity" ADD CONSTRAINT "Identity_userId_fkey" FOREIGN KEY ("userId") REFERENCES "User"("id") ON DELETE CASCADE ON UPDATE CASCADE;
