import type { ByteString } from '../../engine/core/bytes.ts';
import { UsageError } from '../../engine/core/errors.ts';
import type { Environment } from '../../engine/options/option.ts';
import { PARAMETERS, type Parameter, type ParameterName, type ValueOf } from './parameters.ts';

/** `place` is the file and line. */
export interface Written {
  readonly text: ByteString;
  readonly place: ByteString;
}

export interface Problem {
  readonly place: ByteString;
  readonly message: ByteString;
}

/** The parameters of one module, or the global ones, as they were written. */
export interface Section {
  readonly name: ByteString;
  readonly place: ByteString;
  readonly written: Map<ParameterName, Written>;
  /** Mistakes that would leave it more open than was meant. While there are any, it admits no one. */
  readonly faults: Problem[];
}

export const describeProblem = ({ place, message }: Problem): ByteString => `${place}: ${message}`;

/** Replaces each `%NAME%` that has a value, passing it through `admit`. */
export function expand(text: ByteString, variables: Environment, admit = (value: ByteString, _name: string) => value) {
  return text.replace(/%([A-Z][A-Za-z0-9_]*)%/g, (whole, name: string) => {
    const value = variables[name];
    return value === undefined ? whole : admit(value, name);
  });
}

/** A section's values for one client, whose variables they may refer to. */
export class Values {
  constructor(
    readonly section: Section,
    readonly variables: Environment,
  ) {}

  get<Name extends ParameterName>(name: Name): ValueOf<Name> {
    const { read, fallback } = PARAMETERS[name] as Parameter<ValueOf<Name>>;
    const written = this.section.written.get(name);
    try {
      return written ? read(expand(written.text, this.variables)) : fallback;
    } catch (error) {
      throw new UsageError(`${written?.place}: ${name}: ${(error as Error).message}`);
    }
  }

  with(variables: Environment): Values {
    return new Values(this.section, { ...this.variables, ...variables });
  }
}
