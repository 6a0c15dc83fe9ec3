// Prisma fixes the database per schema, so each database's schema is derived from the one set of models.
export const DIALECTS = ['sqlite', 'postgresql'];

export function schemaFor(dialect, models) {
  return `datasource db {
  provider = "${dialect}"
}

generator client {
  provider            = "prisma-client"
  output              = "../../src/platform/database/generated/${dialect}"
  compilerBuild       = "small"
  moduleFormat        = "esm"
  importFileExtension = "ts"
}

${models}`;
}
