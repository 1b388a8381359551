// Nodes and the space that they take: reading them, building shadows, placing those, and reclaiming what died.
export module modstore.heap;

export import modstore.format;
export import modstore.medium;
export import :allocator;
export import :bitmap;
export import :ledger;
export import :limbo;
export import :memory;
export import :mover;
export import :path_writer;
export import :placer;
export import :poison;
export import :ref_map;
export import :runs;
export import :space;
export import :reader;
export import :unit_copy;
export import :workspace;
