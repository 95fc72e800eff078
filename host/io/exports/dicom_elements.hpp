#pragma once

// DICOM's elements, through GDCM.

#include <fmt/ranges.h>
#include <gdcmDataSet.h>
#include <gdcmTagKeywords.h>

namespace arcfpm {

namespace dicom {
using namespace gdcm::Keywords;  // NOLINT(google-build-using-namespace): it joins the two lists

// These are newer than GDCM's keywords.
using ColorSpace = gdcm::Attribute<0x0028, 0x2002>;
using WholeSlideMicroscopyImageFrameTypeSequence =
    gdcm::Attribute<0x0040, 0x0710, gdcm::VR::SQ, gdcm::VM::VM1>;
using NumberOfOpticalPaths = gdcm::Attribute<0x0048, 0x0302, gdcm::VR::UL, gdcm::VM::VM1>;
using TotalPixelMatrixFocalPlanes = gdcm::Attribute<0x0048, 0x0303, gdcm::VR::UL, gdcm::VM::VM1>;
}  // namespace dicom

/// A data set, or an item of a sequence.
class DicomSet {
 public:
  /// Without a value it says that this is not known.
  template <class Key>
  DicomSet& text(std::string value = "") {
    return insert(Key::GetTag(), Key::GetVR(), std::move(value));
  }

  template <class Key>
  DicomSet& numbers(const std::vector<double>& values) {
    using Value = typename Key::ArrayType;
    if (Key::GetVR() == gdcm::VR::DS || Key::GetVR() == gdcm::VR::IS)
      return text<Key>(fmt::format("{:.10g}", fmt::join(values, "\\")));
    std::string bytes;
    for (const double value : values) {
      const auto stored = static_cast<Value>(value);
      bytes.append(reinterpret_cast<const char*>(&stored), sizeof stored);
    }
    return text<Key>(bytes);
  }

  template <class Key>
  DicomSet& number(double value) {
    return numbers<Key>({value});
  }

  template <class Key>
  DicomSet& sequence(const std::vector<DicomSet>& items = {}) {
    return insert_sequence(Key::GetTag(), items);
  }

  template <class Key>
  DicomSet& code(const char* scheme, const char* value, const char* meaning) {
    return sequence<Key>({DicomSet()
                              .text<dicom::CodeValue>(value)
                              .text<dicom::CodingSchemeDesignator>(scheme)
                              .text<dicom::CodeMeaning>(meaning)});
  }

  /// With explicit types, in little endian.
  [[nodiscard]] std::string bytes() const;

 private:
  DicomSet& insert(const gdcm::Tag& tag, gdcm::VR type, std::string value);
  DicomSet& insert_sequence(const gdcm::Tag& tag, const std::vector<DicomSet>& items);

  gdcm::DataSet elements_;
};

/// From a random UUID, which needs no registered root.
std::string new_dicom_uid();

}  // namespace arcfpm
