// CEL, through @marcbachmann/cel-js, with a limit on the work that one evaluation may do.
import { createRequire } from 'node:module';
import type * as Cel from '@marcbachmann/cel-js';
import type { RE2JS } from 're2js';
import { boundedMap } from '../../../platform/bounded.ts';
/** Counted instead of timed, so that an expression gives the same result on a busy server. About 30 ms. */
const MAX_STEPS = 500_000;
const MAX_VALUE_SIZE = 64 * 1024;
/** An error and a time zone lookup take about as long as this many ordinary steps. */
const SLOW_STEP = 1000;
const MAX_PATTERN_SIZE = 500;
/** Functions that take more than linear time are given only short arguments. The library reads a duration in cubic time. */
const MAX_DURATION_LENGTH = 24;
const MAX_SEARCH_LENGTH = 256;
const SEARCHES = new Set(['contains', 'indexOf', 'lastIndexOf', 'split']);

const OPTIONS = {
  homogeneousAggregateLiterals: false,
  enableOptionalTypes: true,
  limits: { maxAstNodes: 300, maxDepth: 30 },
};

/** The library's errors for a field, a key or an index that is not there. */
const MISSING = new Set(['no_such_key', 'index_out_of_bounds', 'optional_value_missing']);

/** Steps that only pass on a value that has already been counted. */
const PASS_THROUGH = new Set(['?:', 'accuValue', 'accuPush']);

export type Node = Cel.ASTNode;

/** The CEL type of each variable's fields, or of the variable itself. */
export type Declarations = Record<string, string | Record<string, string>>;

export type Evaluation = { value: unknown } | { missing: string } | { failure: string };

export interface Program {
  ast: Node;
  evaluate: (variables: Record<string, unknown>) => Evaluation;
}

interface Evaluator {
  run(node: Node, context: unknown): unknown;
}

// Loaded on first use: many servers have no expression.
const load = createRequire(import.meta.url);

export class Compiler {
  private readonly cel = load('@marcbachmann/cel-js') as typeof Cel;
  /** Only checks types. */
  private readonly typed = new this.cel.Environment(OPTIONS);
  /** Evaluates. Its variables are plain maps, in which a field that is not set is missing. */
  private readonly dynamic = new this.cel.Environment(OPTIONS);
  private readonly patterns = boundedMap<RE2JS>(1000);
  private readonly longestValues = new WeakMap<Node, number>();
  private stepsLeft = 0;
  constructor(private readonly declarations: Declarations) {
    for (const [name, type] of Object.entries(declarations)) {
      this.typed.registerVariable(typeof type === 'string' ? { name, type } : { name, schema: type });
      this.dynamic.registerVariable(name, typeof type === 'string' ? type : 'map');
    }
    this.dynamic.registerFunction('string.matchesRe2(string): bool', (text: string, source: string) => {
      const pattern = this.pattern(source);
      this.spend((text.length * pattern.programSize()) / 4);
      return pattern.test(text);
    });
    this.countSteps();
  }

  /** Throws an error that says what is wrong with the expression. */
  compile(source: string): Program {
    const { error } = this.typed.check(source);
    if (error) throw new Error(`${error.summary}, at character ${(error.range?.start ?? 0) + 1}`);

    const run = this.dynamic.parse(source);
    for (const [node] of walk(run.ast)) {
      if (node.op === 'rcall') this.prepareCall(node.args);
      if (node.op === 'call' && node.args[0] === 'duration')
        for (const argument of node.args[1]) this.longestValues.set(argument, MAX_DURATION_LENGTH);
    }
    const { error: unsupported } = run.check();
    if (unsupported) throw new Error(unsupported.summary);
    return { ast: run.ast, evaluate: (variables) => this.evaluate(() => run(variables)) };
  }

  private prepareCall(call: [name: string, receiver: Node, args: Node[]]): void {
    const [name, , [argument]] = call;
    if (argument && SEARCHES.has(name)) this.longestValues.set(argument, MAX_SEARCH_LENGTH);
    if (!argument || !['matches', 'join'].includes(name)) return;
    // From user data, a separator could square the size of a text in one step, and a pattern could not be checked here.
    if (argument.op !== 'value') throw new Error(`the argument of ${name} must be text in quotes`);
    if (name === 'join') return;
    // CEL specifies RE2, which takes linear time. The library would use JavaScript's engine, which can take for ever.
    this.pattern(argument.args as string);
    call[0] = 'matchesRe2';
  }

  private pattern(source: string): RE2JS {
    const pattern =
      this.patterns.get(source) ?? (load('re2js') as { RE2JS: typeof RE2JS }).RE2JS.compile(source);
    if (pattern.programSize() > MAX_PATTERN_SIZE) throw new Error('the pattern is too complex');
    this.patterns.set(source, pattern);
    return pattern;
  }

  private evaluate(run: () => unknown): Evaluation {
    this.stepsLeft = MAX_STEPS;
    try {
      const value = run();
      // `||` and `exists` can swallow an error, including the one for having run out of steps.
      this.spend(0);
      const plain = this.toJson(value);
      return plain === null ? { missing: 'its value is null' } : { value: plain };
    } catch (error) {
      if (this.stepsLeft < 0) return { failure: 'it takes too many steps, or builds too large a value' };
      // Most messages can quote a user's data, which does not belong in events and logs.
      if (!(error instanceof this.cel.EvaluationError))
        return {
          failure: error === NOT_JSON ? NOT_JSON.message : 'a function was given a value that it cannot take',
        };
      const source = error.node?.input?.slice(error.node.start, error.node.end);
      if (MISSING.has(error.code)) return { missing: `${source ?? 'a value that it reads'} is not set` };
      const cause = /^no_(such|matching)_overload$/.test(error.code)
        ? error.summary
        : error.code.replaceAll('_', ' ');
      return { failure: source ? `${cause}, in ${source}` : cause };
    }
  }

  private toJson(value: unknown): unknown {
    if (value instanceof this.cel.Optional) return value.hasValue() ? this.toJson(value.value()) : null;
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
    if (typeof value === 'bigint' ? Number.isSafeInteger(Number(value)) : Number.isFinite(value))
      return Number(value);
    if (value instanceof Date) return value.toISOString();
    if (Array.isArray(value)) return value.map((item) => this.toJson(item));
    const entries = entriesOf(value);
    if (!entries) throw NOT_JSON;
    return Object.fromEntries(entries.map(([key, item]) => [key, this.toJson(item)]));
  }

  /**
   * The library has no cost limit of its own. Its evaluator, which it hands to macros, takes every step through `run`, so
   * that method is wrapped. The library's version is pinned, and test/claims/ fails if the limit stops working.
   */
  private countSteps(): void {
    this.dynamic.registerFunction('evaluator(ast): dyn', () => ({
      typeCheck: (checker: { getType(name: string): unknown }) => checker.getType('dyn'),
      evaluate: (evaluator: Evaluator) => evaluator,
    }));
    const evaluator = this.dynamic.evaluate('evaluator(0)') as Evaluator;
    const run = evaluator.run.bind(evaluator);
    evaluator.run = (node, context) => {
      this.spend(node.op === 'rcall' && node.args[0].startsWith('get') ? SLOW_STEP : 1);
      try {
        const value = run(node, context);
        if (typeof value === 'string' && value.length > (this.longestValues.get(node) ?? Infinity))
          this.spend(Infinity);
        const isInput = node.op === 'id' && Object.hasOwn(this.declarations, node.args);
        if (!isInput && !PASS_THROUGH.has(node.op)) {
          const size = sizeOf(value, MAX_VALUE_SIZE);
          this.spend(size > MAX_VALUE_SIZE ? Infinity : size / 4);
        }
        return value;
      } catch (error) {
        this.stepsLeft -= SLOW_STEP / 10;
        throw error;
      }
    };
  }

  private spend(steps: number): void {
    this.stepsLeft -= steps;
    if (this.stepsLeft < 0) throw OUT_OF_STEPS;
  }
}

const OUT_OF_STEPS = new Error('out of steps');
const NOT_JSON = new Error('its value cannot be written in JSON');

/** Each node of an expression, with its ancestors, the nearest first. */
export function* walk(node: Node, ancestors: Node[] = []): Generator<[Node, Node[]]> {
  yield [node, ancestors];
  if (node.op === 'value') return;
  for (const child of [node.args].flat(2))
    if (typeof child === 'object') yield* walk(child, [node, ...ancestors]);
}

/** Roughly the length of the value as JSON. It stops counting once that is above `limit`. */
function sizeOf(value: unknown, limit: number): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return value.length;
  if (typeof value !== 'object' || value === null) return 1;
  const optional = value as Partial<Cel.Optional>;
  if (typeof optional.hasValue === 'function')
    return optional.hasValue() ? sizeOf(optional.value?.(), limit) : 1;
  let size = 1;
  for (const item of Array.isArray(value) ? value : (entriesOf(value) ?? [])) {
    size += 4 + sizeOf(item, limit - size);
    if (size > limit) break;
  }
  return size;
}

function entriesOf(value: unknown): [string, unknown][] | undefined {
  if (value instanceof Map) return [...(value as Map<string, unknown>)];
  return typeof value === 'object' && value?.constructor === Object ? Object.entries(value) : undefined;
}
