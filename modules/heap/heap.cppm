// Nodes and the space that they take: reading them, building shadows, placing those, and reclaiming what died.
export module modstore.heap;

export import modstore.format;
export import :memory;
export import :reader;
export import :workspace;
