import type { Logger } from './logger.ts';

/** Background work that repeats, never overlaps itself, and finishes before the process exits. */
export class Job {
  private timer?: NodeJS.Timeout;
  private running?: Promise<void>;

  constructor(
    private readonly name: string,
    private readonly everySeconds: number,
    private readonly work: () => Promise<void>,
    private readonly log: Logger,
  ) {}

  start(): void {
    this.timer = setInterval(() => void this.run(), this.everySeconds * 1000).unref();
  }

  run(): Promise<void> {
    this.running ??= this.work()
      .catch((err: unknown) => this.log.error({ err }, `Could not ${this.name}; will try again`))
      .finally(() => (this.running = undefined));
    return this.running;
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.running;
  }
}
