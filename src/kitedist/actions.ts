import { utimesSync } from 'node:fs';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import {
  ask,
  type Comparison,
  type Difference,
  type ShellResult,
  type Target,
  type Transport,
} from './transports/transport.ts';

/** Looks at a host and changes it. Every change passes `unlessDry`, which is where a dry run is enforced. */
export class Actions {
  readonly canSync: boolean;
  readonly carriesAttributes: boolean;
  readonly maxScript: number;

  constructor(
    private readonly transport: Transport,
    readonly isDryRun: boolean,
  ) {
    this.canSync = transport.sync !== undefined;
    this.carriesAttributes = transport.carriesAttributes;
    this.maxScript = transport.maxScript;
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

  mail(send: () => Promise<void>): Promise<void> {
    return this.unlessDry(send, undefined);
  }

  touchLocal(path: ByteString, time: Date): Promise<void> {
    return this.unlessDry(async () => utimesSync(toBuffer(path), time, time), undefined);
  }

  private async unlessDry<T>(change: () => Promise<T>, otherwise: T): Promise<T> {
    return this.isDryRun ? otherwise : change();
  }
}
