import type { ByteString } from '../engine/core/bytes.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import type { HostReport } from './host-report.ts';
import type { MessageType } from './messages.ts';
import type { KitedistSettings } from './options.ts';
import { ask, type ShellResult, which } from './transports/shell-text.ts';
import type { Comparison, Difference, Target, Transport } from './transports/transport.ts';

/** Where a host's work is told of, and what the run was given. */
interface Visit {
  readonly hostName: ByteString;
  readonly report: HostReport;
  readonly settings: KitedistSettings;
  readonly runtime: Runtime;
}

/** Looks at a host and changes it. Every change passes `unlessDry`, which is where a dry run is enforced. */
export class Actions {
  readonly canSync = this.transport.sync !== undefined;
  readonly carriesAttributes = this.transport.carriesAttributes;
  readonly maxScript = this.transport.maxScript;
  readonly say = this.visit.report.say;

  constructor(
    private readonly transport: Transport,
    readonly visit: Visit,
    readonly isDryRun: boolean,
  ) {}

  /** A dry run stays one. */
  dryIf(isDryRun: boolean): Actions {
    return new Actions(this.transport, this.visit, this.isDryRun || isDryRun);
  }

  /** Says it after the host's name. */
  tell(level: MessageType, text: ByteString): void {
    this.say(level, `${this.visit.hostName}: ${text}`);
  }

  compare(target: Target): Promise<Comparison> {
    return this.transport.compare(target);
  }

  /** Runs a script of ours that only reads. */
  query(script: ByteString): Promise<ShellResult> {
    return this.transport.run(script);
  }

  /** Runs commands of ours that only read, and gives the last line that each printed. */
  ask(commands: readonly ByteString[]): Promise<ByteString[]> {
    return ask(this.transport, commands);
  }

  /** Runs commands of ours that only read, and gives the items for which one printed anything. */
  which<T>(items: readonly T[], commandOf: (item: T) => ByteString): Promise<T[]> {
    return which(this.transport, items, commandOf);
  }

  run(script: ByteString): Promise<ShellResult> {
    return this.unlessDry(() => this.transport.run(script), { status: 0, lines: [] });
  }

  /** Gives each command's complaint, which is empty if it had none. */
  runEach(commands: readonly ByteString[]): Promise<ByteString[]> {
    return this.unlessDry(() => ask(this.transport, commands), []);
  }

  apply(target: Target, differences: readonly Difference[]): Promise<Difference[]> {
    return this.unlessDry(() => this.transport.apply(target, differences), [...differences]);
  }

  sync(target: Target): Promise<Difference[]> {
    return this.unlessDry(async () => (await this.transport.sync?.(target)) ?? [], []);
  }

  /** For a change on this machine, such as mail. */
  here(change: () => unknown): Promise<unknown> {
    return this.unlessDry(async () => change(), undefined);
  }

  private async unlessDry<T>(change: () => Promise<T>, otherwise: T): Promise<T> {
    return this.isDryRun ? otherwise : change();
  }
}
