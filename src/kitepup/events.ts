import type { ByteString } from '../engine/core/bytes.ts';

/** Where an installed package came from. */
export interface Provenance {
  readonly name: string;
  readonly version: string;
  readonly installedAt: string;
  readonly mirror: ByteString;
  /** False if the host took it without checking signatures. */
  readonly signed: boolean;
  readonly publishedAt: string;
  readonly key: string;
}

export type PackageAction = 'install' | 'upgrade' | 'downgrade' | 'remove' | 'repair' | 'publish' | 'withdraw';
export type DriftKind = 'missing' | 'changed' | 'edited' | 'access' | 'attributes' | 'time' | 'link' | 'snippet';

/** A row of `fleet`. */
export interface HostStatus {
  readonly host: ByteString;
  readonly state: 'current' | 'behind' | 'drifted' | 'pending' | 'failed' | 'unreadable';
  readonly profile?: string | undefined;
  /** In seconds since 1970. */
  readonly lastSeen?: number | undefined;
  readonly behind?: number | undefined;
  readonly detail: ByteString;
  readonly ok: boolean;
}

/** One of a package's paths. A `snippet` is a shared file that the package adds lines to. */
export interface PackagePath {
  readonly path: ByteString;
  readonly kind: 'file' | 'directory' | 'symlink' | 'snippet';
  readonly name: string;
  readonly version: string;
  /** The permission bits. */
  readonly mode?: number | undefined;
  readonly size?: number | undefined;
  readonly sha256?: string | undefined;
  readonly target?: ByteString | undefined;
  readonly config: boolean;
}

export type PackageEvent =
  | { readonly type: 'package'; readonly action: PackageAction; readonly name: string; readonly version: string }
  /** What `update` has yet to do. */
  | { readonly type: 'behind'; readonly action: PackageAction; readonly name: string; readonly version: string }
  /** A script that failed, was cut off or was not allowed to run. */
  | { readonly type: 'pending'; readonly script: string; readonly name: string }
  | ({ readonly type: 'status' } & HostStatus)
  | { readonly type: 'change'; readonly action: 'install' | 'update' | 'remove'; readonly path: ByteString }
  | { readonly type: 'drift'; readonly kind: DriftKind; readonly path: ByteString; readonly name: string }
  | { readonly type: 'listed'; readonly name: string; readonly version: string }
  | ({ readonly type: 'file' } & PackagePath)
  | ({ readonly type: 'origin'; readonly path: ByteString } & Provenance)
  /** An entry of the publish log or of a host's install log. `detail` is the signing key, or the mirror. */
  | {
      readonly type: 'logged';
      readonly at: string;
      readonly action: string;
      readonly subject: string;
      readonly detail: ByteString;
    }
  | { readonly type: 'message' | 'warning'; readonly message: ByteString };

export type PackageEventSink = (event: PackageEvent) => void;
