import type { ByteString } from '../../engine/core/bytes.ts';
import type { NetkiteConfig } from '../config.ts';
import type { ChangeAction } from '../manifest.ts';
import type { Effects } from './effects.ts';

/** One thing that a round does, by the names that the rule uses. */
export interface TargetChange {
  readonly action: ChangeAction;
  readonly dev: ByteString;
  readonly name: ByteString;
  readonly source?: ByteString;
}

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

export interface RoundContext extends Effects {
  readonly config: NetkiteConfig;
  emit(event: RoundEvent): void;
}
