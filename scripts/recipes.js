// Writes docs/recipes/ from the catalogue in apps/. A test fails if the two differ.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { recipePages } from './recipe-pages.js';
import * as appFiles from '../dist/features/workflows/app-catalogue/app-files.js';

rmSync('docs/recipes', { recursive: true, force: true });
mkdirSync('docs/recipes');
for (const [name, text] of Object.entries(recipePages(appFiles))) writeFileSync(`docs/recipes/${name}`, text);
