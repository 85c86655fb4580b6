// The JSON that the console reads. Only the type checker uses this file.

type Child = Node | string | number | false | null | undefined | Child[];
type Params = Record<string, string | undefined>;

/** What a page is given: its link's parameters, and a signal that fires when the user leaves. */
interface Visit { params: Params; signal: AbortSignal; session: Session }
interface Session { name: string; scope: string }

interface Decision {
  serial: number; time: string; decision_id: string; request_id?: string; front_end: string; method?: string; path?: string;
  subject?: string; object?: string; action?: string; checks?: number; outcome: string; principals?: string[]; decided_by?: string;
  policy_digest?: string; error?: string; duration_us: number; monitor?: boolean; dry_run?: boolean; passes: boolean;
  answer_to?: string; other?: Decision;
}
interface Bar { start: string; counts: Record<string, number> }
interface Decisions { decisions: Decision[]; matching: number; kept: number; bars: Bar[]; monitor: boolean }

interface Relationship { from: string; label: string; to: string }
interface HistoryEdge extends Relationship { at?: string }
interface Change extends Relationship { revision: number; at: string; op: string; by?: string; expires?: string; condition?: string }

interface Step { label: string; to: string; reversed?: boolean; wildcard?: string; terms?: string; held_by?: string }
interface Walk { path: string; start?: string; steps?: Step[]; also?: Walk[] }
interface Progress { count: number; partial?: boolean; reached: string[] | null; walk?: Walk; needs: string[] | null }
interface Miss {
  principal: string; kind: string; path?: string; from?: string; to?: string; reason: string; walk?: Walk;
  history?: HistoryEdge[]; forward?: Progress; backward?: Progress; lapsed?: (Relationship & { reason: string })[];
}
interface Explanation {
  subject: string; action: string; object: string; outcome: string; reason: string; decided_by?: string; history?: HistoryEdge;
  matches: { principal: string; walks?: Walk[] }[]; missed?: Miss[]; unknown?: { entity: string; suggestion?: string }[];
  expired?: Change[]; since?: { changes: Change[]; gaps?: string[] }; entities_visited: number; edges_considered: number;
}

interface Neighbour { entity: string; expired?: boolean; copies: { by: string; expires?: string; condition?: string; unknown?: boolean }[] }
interface Group { label: string; incoming: boolean; history?: boolean; misfit?: boolean; symmetric?: boolean; count: number; neighbours: Neighbour[] }
interface Entity { groups: Group[]; more_groups: boolean; in_model: boolean }
interface Some { names: string[]; count: number }
interface Standing { wall: string; owners: Some; classes: Some; interests: Some; barred: Some }

interface Grant { subject: string; action: string; object: string; change?: string; depends_on?: string }
interface End { count: number; truncated?: boolean; notes?: string[]; gained?: number; lost?: number; changed?: number }

interface Condition { path: string; from?: string; to?: string }
interface Model { types: string[]; labels?: Record<string, string[]>; conditions?: Record<string, { params?: Record<string, string>; cel: string }> }
interface Spec {
  matching?: string; conflict?: string; paths?: Record<string, string>;
  principals?: { name: string; match?: Condition[]; unless?: Condition[] }[];
  rules?: { principal: string; object: string; actions: string[]; effect: string }[];
  separation_of_duty?: { name: string; object: string; actions: string[] }[];
  chinese_walls?: { name: string; owner: string; class: string; covers?: string[]; blocked?: string }[];
}
interface Policy { model: Model; policy: Spec; actions: string[]; digest: string; rego: boolean; warnings: string[]; withheld_warnings: number }

interface Source {
  name: string; untrusted?: string; live: boolean; lag_seconds: number; failures: number;
  tables: { name: string; rows: number; edges: number; misfits: number }[];
}
interface Health {
  status: {
    version: string; started: string; store: string; not_ready?: string; need_restart: string[] | null;
    reloads: { at: string; digest?: string; error?: string }[] | null; sources: Source[] | null;
  };
  digest: string; monitor: boolean; entities: number; relationships: number; misfits: number; history: number; revision: number; backlog: number;
  commits: number; failed_commits: number; commit_seconds: number; staleness_seconds: number; unsettled: number; cache_hits: number; cache_misses: number;
}
interface Unsettled { decision_id: string; subject: string; object: string; action: string; at: string }

/** A box of a picture. `kind` is the small line above its title. */
interface Shape { id: string; title: string; kind?: string; href?: string; tone?: string }
/** A line of a picture. `from` is drawn to the left of `to`, whichever way it points. Lines with one `bundle` share their label. */
interface Line { from: string; to: string; labels: string[]; points: "right" | "left" | "both" | "neither"; tone?: string; bundle?: string }
