-- AlterTable
ALTER TABLE "Artifact" ADD COLUMN     "replyPending" BOOLEAN;
