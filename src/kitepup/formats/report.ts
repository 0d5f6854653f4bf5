// What a host says of itself. `verify` has a file of its own, so that the next update does not hide what it found.
import * as v from 'valibot';
import { Count, Name, Text } from './document.ts';

export const MAX_REPORT_BYTES = 1024 * 1024;
export const STATE_SUFFIX = '.json';
/** No host's name has an `@`. */
export const VERIFY_SUFFIX = '@verify.json';

export const HostReport = v.object({
  /** In milliseconds since 1970. */
  at: Count,
  /** That of the host's record of packages. Unlike `at`, it tells which report is the later whatever the clock did. */
  revision: v.optional(Count),
  profile: v.optional(Name),
  /** These three are as they are shown: `web@1.2.0`, `upgrade web@1.3.0`, `after-install script of web`. */
  packages: v.array(Text),
  behind: v.array(Text),
  pending: v.array(Text),
  /** The files that `verify` found to have drifted. */
  drift: Count,
  error: v.optional(Text),
});
export type HostReport = v.InferOutput<typeof HostReport>;
