// The three forms of what `modstore inspect` finds.
export module modstore.cli.inspect;

export import :as_json;
export import :as_page;
export import :as_text;
export import :markup;
export import :tables;
