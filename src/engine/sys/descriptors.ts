/** Keeps descriptors open only to save time. */
export interface DescriptorCache {
  /** Closes some, and keeps fewer from now on. False if it has none to spare. */
  shrink(): boolean;
}

/** Those that hold any now. Descriptors are the process's, so one transfer may make room for another. */
export const descriptorCaches = new Set<DescriptorCache>();

/** For a call that failed with EMFILE or ENFILE: whether it is worth making again. */
export function freeDescriptors(): boolean {
  return [...descriptorCaches].filter((cache) => cache.shrink()).length > 0;
}
