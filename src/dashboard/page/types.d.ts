// The JSON that the dashboard serves. The Rust structs of the same names say what each field means.

export interface SiteFacts {
  nodes: number;
  faulty: number;
  quorum: number;
  scheme: string;
  has_shards: boolean;
  guarantee: string;
  is_unsafe: boolean;
}

export interface NodeView {
  reach: "unknown" | "up" | "cut" | "down";
  mode: string | null;
  slowed: string | null;
  shares: number | null;
  stored_bytes: number | null;
  is_faulty: boolean;
  troubles: string[];
}

export interface EntryView {
  height: number;
  commitment: string;
  deed: "committed" | "renewed" | "convicted";
  length: number;
  signers: number;
}

export interface Progress {
  epoch: number;
  current: number;
  stage: "pending" | "handing_over" | "complete";
  summary: string;
}

export interface ChainView {
  epochs: Progress | null;
  height: number | null;
  error: string | null;
  alarms: string[];
  entries: EntryView[];
}

export interface ClusterView {
  access: "open" | "undecided" | "read-only";
  obstacle: string | null;
  nodes: NodeView[];
  chain: ChainView;
  client_error: string | null;
}

export type Outcome =
  | "retrieved"
  | "committed"
  | "not-committed"
  | "stalled"
  | "incorrect-coding"
  | "equivocated";

export interface Heading {
  id: number;
  revision: number;
  name: string;
  guide: string | null;
  client: string | null;
  is_beside: boolean;
  length: number | null;
  activity: string | null;
  outcome: Outcome | null;
  error: string | null;
}

/** The answer of /api/cluster. */
export interface Snapshot {
  instance: number;
  epoch: number;
  site: SiteFacts;
  longest_block: number;
  guides: { name: string; obstacle: string | null }[];
  cluster: ClusterView;
  trials: Heading[];
}

export interface Voter {
  ballot: "not-asked" | "waiting" | "voted" | "bad-vote" | "no-vote";
  seconds: number;
  reason: string | null;
  wire: number;
}

export interface PutView {
  needed: number;
  voters: Voter[];
  seconds: number;
  commit_seconds: number | null;
  height: number | null;
  reason: string | null;
  wire: number | null;
  facts: [string, string][];
}

export interface Server {
  conduct: "not-asked" | "served" | "caught" | "silent" | "spare";
  wire: number;
}

export interface GetView {
  servers: Server[];
  layers: string[];
  stall: { layer: number; stopping_set: number[]; short_by?: number } | null;
  proof: { claim: string; bytes: number; check: [number, number[]] | null } | null;
  invalid_at: number | null;
  expired: boolean;
  reason: string | null;
  digest: string | null;
  wire: number;
  seconds: number;
}

export interface Measured {
  wire: number;
  commit_seconds: number | null;
}

export interface Cost {
  name: string;
  bytes: number | null;
  link_seconds: number | null;
  run: Measured | null;
  remark: string | null;
}

export interface Trial extends Heading {
  epoch: number | null;
  site: SiteFacts;
  story: string[];
  leaves: string | null;
  commitment: string | null;
  nodes: NodeView[] | null;
  put: PutView | null;
  get: GetView | null;
  costs: Cost[];
  sent_digest: string | null;
  first_digest: string | null;
}

/** What /api/faults does to some nodes. */
export interface Change {
  mode?: string;
  link?: { cut?: boolean; rate?: string; round_trip?: string };
}

/** Posts a request, and shows the trial that it starts or why it was refused. */
export type Act = (path: string, body?: BodyInit) => Promise<void>;
