// A dashboard of ours in Grafana's types, which leave each panel's options and each query open.
import type * as schema from "@grafana/schema";
import type * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as table from "@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen";
import type * as graph from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

// JSON holds an enum's value, which TypeScript would not take for the enum.
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;

// The InfluxDB data source publishes no types.
type Query = schema.DataQuery & { query: string; rawQuery: true };
type Target = Query & { resultFormat: "time_series" | "table"; alias?: string };
type Annotation = Query & { fromAnnotations: true; textColumn: string; tagsColumn: string };

type Panel<Kind, Options, Style> = Omit<schema.Panel, "type" | "options" | "fieldConfig" | "targets"> & {
  type: Kind;
  options: Options;
  targets: Target[];
  fieldConfig: Omit<schema.FieldConfigSource, "defaults"> & {
    defaults: Omit<schema.FieldConfig, "custom"> & { custom?: Style };
  };
};

export type Board = Json<
  Omit<schema.Dashboard, "panels" | "annotations"> & {
    annotations: { list: schema.AnnotationQuery<Annotation>[] };
    panels: (
      | Panel<"stat", stat.Options, never>
      | Panel<"table", table.Options, table.FieldConfig>
      | Panel<"timeseries", graph.Options, graph.FieldConfig>
    )[];
  }
>;
