import { netkite } from '../cli/netkite.ts';
import { main } from '../cli/program.ts';

void main(netkite);
