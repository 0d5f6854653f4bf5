import type { ByteString } from '../../engine/core/bytes.ts';
import { isWithin } from '../../engine/core/path.ts';
import type { MountTable } from './mounts.ts';

/** A destination whose mounts can be seen. Nothing is written where a disk of its own has been, and is no longer. */
export class Destination {
  /** The bare mount points that are in it, or hold it. */
  unmounted: ByteString[] = [];
  private points: Set<ByteString>;
  private state: string | undefined;

  constructor(
    /** Free of symlinks, as it was when it was last there. */
    public real: ByteString,
    /** Gives that anew, if it is there. */
    private readonly find: () => ByteString | undefined,
    private readonly mounts: MountTable,
  ) {
    this.points = new Set(mounts.awaited.filter((point) => isWithin(this.real, point)));
  }

  get isAway(): boolean {
    return this.unmounted.some((point) => isWithin(this.real, point));
  }

  /** Says whether it is in another place, or on other disks, than at the last check. */
  check(): boolean {
    const { mounts, state } = this;
    const real = this.find() ?? this.real;
    if (real !== this.real) [this.real, this.points] = [real, new Set()];
    const points = [mounts.pointOf(real), ...mounts.below(real)];
    for (const point of points) this.points.add(point);
    this.unmounted = [...this.points].filter((point) => !mounts.has(point));
    this.state = [real, ...points.map((point) => mounts.keyOf(point))].join('\0');
    return this.state !== state;
  }
}
