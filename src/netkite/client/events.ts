import type { ByteString } from '../../engine/core/bytes.ts';
import type { NetkiteConfig } from '../config.ts';
import type { Effects } from './effects.ts';
import type { TargetChange } from './planner.ts';

export type RoundEvent =
  | ({ readonly type: 'change' } & TargetChange)
  | { readonly type: 'run' | 'check'; readonly command: ByteString }
  | { readonly type: 'message' | 'warning' | 'error'; readonly message: ByteString }
  | {
      readonly type: 'finish';
      readonly exitCode: number;
      readonly changes: number;
      readonly bytesReceived?: number | undefined;
      readonly dryRun: boolean;
    };

export interface RoundContext {
  readonly config: NetkiteConfig;
  readonly effects: Effects;
  emit(event: RoundEvent): void;
}
